"""Access logs in the common and the combined format, with whatever follows."""

import re

import numpy as np

from shiftwatch_agents.engine.columns.operations import emptied, equal_to, respelled, translated
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.unpacking.tokens import BRACKETED, QUOTED, UNCLOSED, WORD, Tokens

# Places are counted from the time, since some servers write more before it.
_PLACES = {"remote_addr": -3, "remote_user": -1, "time": 0, "request": 1, "status": 2, "bytes": 3}
_OF_COMBINED = {"referer": 4, "user_agent": 5}
_OF_REQUEST = ("method", "path", "query", "protocol")
_NGINX_NAMES = {
    "time_local": "time", "request_method": "method", "uri": "path", "args": "query",
    "body_bytes_sent": "bytes", "http_referer": "referer", "http_user_agent": "user_agent",
}  # fmt: skip
_EXTRA = re.compile("extra([1-9][0-9]{0,2})")
_IS_SECONDS = re.compile(r"(?:-(?:, | : ))*9{1,8}\.999(?:(?:, | : )(?:9+\.999|-))*")
_IS_MOMENT = re.compile(r"9{9,}\.999")  # $msec: seconds too, but since 1970
_BY_SHAPE = {"request_time": (_IS_SECONDS, 0), "upstream_response_time": (_IS_SECONDS, 1)}
_BY_SHAPE["msec"] = _IS_MOMENT, 0
NAMES = [*_PLACES, *_OF_REQUEST, *_OF_COMBINED]


class AccessLog:
    """`fits` tells which lines are in the format."""

    def __init__(self, texts: StringColumn) -> None:
        self._tokens = tokens = Tokens(texts)
        kinds, lines = (np.append(each, [-1] * 5) for each in (tokens.kinds, tokens.lines))
        times = np.flatnonzero(tokens.kinds == BRACKETED)
        times = times[(times >= 3) & (lines[times - 3] == lines[times])]
        times = times[(lines[times + 3] == lines[times]) & (kinds[times + 1] == QUOTED)]
        times = times[(kinds[times + 2] == WORD) & (tokens.values.lengths[times + 2] <= 3)]
        times = times[np.diff(lines[times], prepend=-1) > 0]
        self._times = times = times[~tokens.having(tokens.kinds == UNCLOSED)[lines[times]]]
        self.fits = tokens.having(times)
        self._is_combined = (lines[times + 5] == lines[times]) & (kinds[times + 4] == QUOTED)
        self._is_combined &= kinds[times + 5] == QUOTED
        first_extra = np.full(len(texts), len(kinds))
        first_extra[lines[times]] = times + 4 + 2 * self._is_combined
        self._extra_places = np.arange(len(tokens.lines)) - first_extra[tokens.lines]

    def column(self, name: str) -> StringColumn:
        name = _NGINX_NAMES.get(name, name)
        if name in _OF_REQUEST:
            return _request_part(self.column("request"), name)
        column = self._tokens.column(self._positions(name))
        is_dash = equal_to(column, b"-")
        return respelled(column, is_dash, lambda _: "0" if name == "bytes" else None)

    def names(self) -> list[str]:
        tokens, places = self._tokens, self._extra_places
        named = filter(None, tokens.names.take(places >= 0).distinct()[1])
        extras = [f"extra{place + 1}" for place in range(min(places.max(initial=-1) + 1, 20))]
        return [
            *NAMES,
            *(name for name in _BY_SHAPE if len(self._positions(name))),
            *named,
            *extras,
        ]

    def _positions(self, name: str) -> np.ndarray:
        tokens, is_extra = self._tokens, self._extra_places >= 0
        if name in _PLACES:
            return self._times + _PLACES[name]
        if name in _OF_COMBINED:
            return self._times[self._is_combined] + _OF_COMBINED[name]
        if extra := _EXTRA.fullmatch(name):
            return np.flatnonzero(self._extra_places == int(extra[1]) - 1)
        named = np.flatnonzero(is_extra & equal_to(tokens.names, name.encode()))
        if name not in _BY_SHAPE:
            return named
        # nginx gives seconds three decimals. By custom, the request's come before the upstream's.
        bare = np.flatnonzero(is_extra & (tokens.names.lengths == 0))
        codes, shapes = translated(tokens.values.take(bare), b"012345678", b"9" * 9).distinct()
        pattern, place = _BY_SHAPE[name]
        is_seconds = np.array([bool(pattern.fullmatch(shape)) for shape in shapes], np.bool_)
        seconds = bare[is_seconds[codes]]
        places = np.arange(len(seconds)) - np.searchsorted(*[tokens.lines[seconds]] * 2)
        return np.concatenate([seconds[places == place], named])


def _request_part(requests: StringColumn, name: str) -> StringColumn:
    """Of a line such as GET /search?q=a HTTP/1.1."""

    def following(byte: str, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        places = np.append(np.flatnonzero(requests.data == ord(byte)), len(requests.data))
        return np.minimum(places[np.searchsorted(places, starts)], ends)

    starts, ends = requests.starts, requests.ends
    method_end = following(" ", starts, ends)
    target = np.minimum(method_end + 1, ends)
    target_end = following(" ", target, ends)
    path_end = following("?", target, target_end)
    bounds = {
        "method": (starts, method_end),
        "path": (target, path_end),
        "query": (np.minimum(path_end + 1, target_end), target_end),
        "protocol": (np.minimum(target_end + 1, ends), ends),
    }
    return emptied(StringColumn(requests.data, *bounds[name], requests.types), method_end == ends)
