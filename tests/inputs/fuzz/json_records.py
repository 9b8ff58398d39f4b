"""JSON records, against Python's `json`. Many of one shape take the scanner's quicker way."""

import json

from shiftwatch_agents.engine.columns import json_scanner
from shiftwatch_agents.engine.columns import strings as types
from shiftwatch_agents.engine.columns.json_fields import elements, read_fields
from shiftwatch_agents.engine.columns.strings import StringColumn
from tests.inputs.fuzz.damage import alone, damaged, real, text, whole

_PATHS = ["a", "b", "a.a", "a.b", "b.é", "a[0]", "b[-1].a", "a[1][0]"]
json_scanner.FEWEST_ALIKE = 10


def fuzz(dice):
    shape, paths = _object(dice, 0), dice.sample(_PATHS, 2)
    style = dice.choice([{}, {"separators": (",", ":"), "ensure_ascii": False}, {"indent": 1}])
    sound = [json.dumps(shape(), **style).encode() for _ in range(40)]
    spoiled = [damaged(dice, dice.choice(sound)) for _ in range(30)]
    records = [*spoiled[:15], *sound, *spoiled[15:]]
    columns = read_fields(StringColumn.of(records), paths)
    for path, column in columns.items():
        elements(column)
        for at, (raw, found) in enumerate(zip(records, column.to_bytes(), strict=True)):
            if raw in spoiled:
                own = read_fields(alone(raw), [path])[path]
                assert (own.types[0], own.to_bytes()[0]) == (column.types[at], found), (raw, path)
            _check(raw, path, column.types[at], found)
    return len(records)


def _object(dice, depth):
    fields = {name: _any(dice, depth + 1) for name in dice.sample("abé", dice.randint(1, 3))}
    return lambda: {name: value() for name, value in fields.items()}


def _any(dice, depth):
    kind = dice.choice(["scalar"] * 3 + ["object", "object", "list", "string"] * (depth < 3))
    if kind == "scalar":
        return lambda: dice.choice(
            [text(dice), text(dice), whole(dice, 64), real(dice), None, True]
        )
    if kind == "list":
        items = [_any(dice, depth + 1) for _ in range(dice.randint(0, 3))]
        return lambda: [item() for item in items]
    inner = _object(dice, depth)
    return inner if kind == "object" else lambda: json.dumps(inner())


class _Doubtful(Exception):
    """Python's `json` is no judge of this."""


def _loads(source):
    def pairs(listed):
        if len(dict(listed)) < len(listed) or any(set(".[") & set(name) for name, _ in listed):
            raise _Doubtful
        return dict(listed)

    spelled = {"parse_int": str.encode, "parse_float": str.encode}
    return json.loads(source, object_pairs_hook=pairs, **spelled)


def _check(raw, path, found_type, found):
    try:
        value = _loads(raw.decode())
        if not isinstance(value, dict):
            return
        for step in path.replace("[", ".").replace("]", "").split("."):
            value = _step(value, step)
    except _Doubtful:
        return
    except ValueError:
        assert found_type == types.NOT_JSON, raw
        return
    if isinstance(value, dict | list):
        assert found_type == types.NESTED and repr(_loads(found)) == repr(value), (raw, path)
    elif isinstance(value, str | bytes | bool):
        spelled = json.dumps(value) if isinstance(value, bool) else value
        if isinstance(spelled, str):
            spelled = spelled.encode("utf-16", "surrogatepass").decode("utf-16", "replace").encode()
        assert (found_type, found) == (types.TEXT, spelled), (raw, path)
    else:
        assert found_type == {None: types.NULL, ...: types.MISSING}.get(value, types.NOT_FINITE)


def _step(value, step):
    if isinstance(value, str):
        try:
            value = _loads(value)
        except ValueError:
            return ...
    if step.isalpha():
        return value.get(step, ...) if isinstance(value, dict) else ...
    return (
        value[int(step)]
        if isinstance(value, list) and -len(value) <= int(step) < len(value)
        else ...
    )
