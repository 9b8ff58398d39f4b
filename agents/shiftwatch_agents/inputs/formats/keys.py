"""Records' keys in the wire format.

A binary number or UUID may begin with a zero byte too. Asking the registry about each would take a
request for every key, and would stop the topic whenever the registry is down. So keys of those
sizes are in doubt until one key of the topic has been decoded.
"""

import json
import time

import numpy as np

from shiftwatch_agents.engine.columns.json_scanner import scan
from shiftwatch_agents.engine.columns.operations import cut, first_bytes, holding, replaced
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn
from shiftwatch_agents.inputs.formats.decoder import FRAME_SIZE, Decoder, Known
from shiftwatch_agents.inputs.formats.plans import ALL
from shiftwatch_agents.inputs.formats.readers import grouped
from shiftwatch_agents.inputs.formats.registry import RegistryUnavailable

_BINARY_SIZES = (8, 16)
_LENGTH_OF_TWO = 4  # as Avro writes it
_MOST_MISSES = 8  # ids that are no key's schema; a topic with more has binary keys
_PAUSE_SECONDS = 60  # after the registry has failed to settle a doubt


class KeyDecoder:
    """For one topic. A string becomes that string, and anything else its JSON."""

    def __init__(self, decoder: Decoder, subject: str) -> None:
        self._decoder, self._subject = decoder, subject
        self._has_schemas, self._misses, self._paused_until = False, set[bytes](), 0.0

    def decoded(self, keys: StringColumn, headers: StringColumn, may_wait: bool) -> StringColumn:
        """`headers` hold the frames that are not in the keys. What cannot be decoded stays."""
        rows = np.flatnonzero((headers.lengths > 0) & (keys.types == TEXT))
        found = [self._named(rows, headers.take(rows), keys.take(rows), may_wait)]
        is_framed = (first_bytes(keys) == 0) & (keys.lengths >= FRAME_SIZE) & (headers.lengths == 0)
        if is_framed.any():
            in_doubt = is_framed & np.isin(keys.lengths, _BINARY_SIZES) & (not self._has_schemas)
            rows = np.flatnonzero(is_framed & ~in_doubt)
            found.append(self._named(rows, *cut(keys.take(rows), FRAME_SIZE), may_wait))
            found.append(self._if_no_numbers(np.flatnonzero(in_doubt), keys, may_wait))
        for rows, names in (each for part in found for each in part):
            keys = replaced(keys, rows, names)
        return keys

    def _if_no_numbers(
        self, rows: np.ndarray, keys: StringColumn, may_wait: bool
    ) -> list[tuple[np.ndarray, StringColumn]]:
        frames, bodies = cut(keys.take(rows), FRAME_SIZE)
        if self._has_schemas:
            return self._named(rows, frames, bodies, may_wait)
        if not len(rows) or len(self._misses) > _MOST_MISSES:
            return []
        groups = grouped(frames)
        if len(groups) > _MOST_MISSES:
            self._misses.update(frame for frame, _ in groups[: _MOST_MISSES + 1])
            return []
        found = []
        for frame, own in groups:
            if frame in self._misses or time.monotonic() < self._paused_until:
                continue
            if _hold_a_number(bodies.take(own)):
                self._misses.add(frame)
                continue
            try:
                named = self._named(rows[own], frames.take(own), bodies.take(own), may_wait, True)
            except RegistryUnavailable:
                self._paused_until = time.monotonic() + _PAUSE_SECONDS
                continue
            found += named
            if not named:
                self._misses.add(frame)
        return found

    def _named(
        self,
        rows: np.ndarray,
        frames: StringColumn,
        bodies: StringColumn,
        may_wait: bool,
        all_or_none: bool = False,
    ) -> list[tuple[np.ndarray, StringColumn]]:
        found = []
        for frame, own in grouped(frames) if len(rows) else ():
            if isinstance(schema := self._decoder.schema(frame, self._subject, may_wait), Known):
                names, fits = self._names(schema, frames.take(own), bodies.take(own), may_wait)
                if fits.all() or (fits.any() and not all_or_none):
                    self._has_schemas = True
                    found.append((rows[own[fits]], names.take(fits)))
        return found

    def _names(
        self, schema: Known, frames: StringColumn, bodies: StringColumn, may_wait: bool
    ) -> tuple[StringColumn, np.ndarray]:
        """Saved state goes by these names, so each must be spelled as the library spells it."""
        texts, rest = bodies, np.arange(len(bodies))
        if schema.format == "AVRO":
            texts, _ = self._decoder.decode(frames, bodies, ALL, self._subject, may_wait)
            is_unusual = holding(texts, (texts.data == ord("\\")) | (texts.data > 126))
            rest = np.flatnonzero(is_unusual | (texts.lengths == 0))
            strings = np.flatnonzero(first_bytes(texts) == ord('"'))
            texts = replaced(texts, strings, scan(texts.take(strings), [""])[0])
        codes, firsts = bodies.take(rest).distinct_codes()
        distinct = frames.take(rest[firsts]), bodies.take(rest[firsts])
        spelled, _ = self._decoder.decode(*distinct, None, self._subject, may_wait)
        texts = replaced(texts, rest, StringColumn.of(map(_name, spelled.to_bytes())).take(codes))
        return texts, texts.types == TEXT


def _hold_a_number(bodies: StringColumn) -> bool:
    """No record of three bytes ends with a high bit, unless it is a string of two."""
    ends_high = (bodies.lengths == 3) & (bodies.data[bodies.ends - 1] >= 0x80)
    return bool((ends_high & (first_bytes(bodies) != _LENGTH_OF_TWO)).any())


def _name(decoded: bytes) -> bytes | None:
    try:
        value = json.loads(decoded)
        return value.encode() if isinstance(value, str) else decoded
    except (ValueError, RecursionError):
        return None
