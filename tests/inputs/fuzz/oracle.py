"""Holds a plan against its library."""

import json

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats.plans import ALL, DAMAGED, DONE, Paths
from shiftwatch_agents.inputs.formats.readers import encode
from tests.inputs.fuzz.damage import alone, damaged


def compare(dice, reader, sound):
    """Whatever the plan writes is what the library reads. Returns how many records were tried."""
    bodies = [*sound, *(damaged(dice, dice.choice(sound)) for _ in range(3 * len(sound)))]
    some = {dice.choice("abcdef") + dice.choice(["", "", ".a", ".b.c", "[0]"]) for _ in range(2)}
    for paths in (ALL, Paths(some)):
        plan = reader.plan(paths)
        texts, outcomes = plan.to_json(StringColumn.of(bodies))
        assert DAMAGED not in outcomes[: len(sound)]
        for body, text, outcome in zip(bodies, texts.to_bytes(), outcomes, strict=True):
            by_itself, (own_outcome,) = plan.to_json(alone(body))
            assert (by_itself.item(0), own_outcome) == (text, outcome), body
            if outcome == DONE:
                found, expected = _parsed(text), _parsed(encode(reader.value(body)))
                for path in paths:
                    assert _at(found, path) == _at(expected, path), (body, path, text, expected)
    return len(bodies)


def _parsed(text):
    """Numbers keep their spelling, since a key or a category is text."""
    return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)


def _at(value, path):
    for step in filter(None, path.removesuffix("[0]").split(".")):
        if not isinstance(value, dict):
            break
        value = value.get(step, ...)
    return None if "[" in path and isinstance(value, dict) else value
