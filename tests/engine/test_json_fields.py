"""The scanner against Python's json."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch_agents.engine.columns import strings as types
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.json_scanner import MAX_DEPTH
from shiftwatch_agents.engine.columns.strings import StringColumn

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
scalars = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False)
)
names = st.sampled_from(["a", "b", "ab", "é", '"'])
documents = st.recursive(
    scalars | st.text(max_size=20),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=4),
    max_leaves=10,
)
objects = st.dictionaries(names, documents, max_size=5)


def read(raw, field):
    column = read_fields(StringColumn.of([b"{}", raw, b'"}']), [field, "other"])[field]
    return column.types[1], column.item(1)


def expected(document, path):
    for name in path:
        if not isinstance(document, dict) or name not in document:
            return types.MISSING, None
        document = document[name]
    if isinstance(document, dict | list):
        return types.NESTED, None
    if document is None:
        return types.NULL, None
    return types.TEXT, (document if isinstance(document, str) else json.dumps(document)).encode()


@quick
@given(objects, st.lists(names, min_size=1, max_size=2), st.booleans(), st.sampled_from([None, 1]))
def test_fields_are_those_of_json(document, path, escapes, indent):
    raw = json.dumps(document, ensure_ascii=escapes, indent=indent).encode()
    assert read(raw, ".".join(path)) == expected(document, path)


@quick
@given(objects, st.data())
def test_damage_is_found_wherever_json_finds_it(document, data):
    raw = bytearray(json.dumps({"first": 1, **document}).encode())
    at = data.draw(st.integers(1, len(raw) - 1))
    raw[at : at + data.draw(st.integers(0, 2))] = data.draw(
        st.text('{}[],:"\\0.e-t\n', max_size=2)
    ).encode()
    try:
        json.loads(raw)
    except ValueError:
        assert read(bytes(raw), "first")[0] == types.NOT_JSON
    else:
        assert read(bytes(raw), "first")[0] != types.NOT_JSON


@pytest.mark.parametrize(
    ("raw", "field", "found"),
    [
        (b'{"a.b": 1}', "a.b", (types.TEXT, b"1")),
        (b'{"a": 1, "a": 2}', "a", (types.TEXT, b"2")),
        (b'{"x": [{"a": 1}]}', "a", (types.MISSING, None)),
        (b'\xef\xbb\xbf{"a": "\\ud83d\\ude00"}', "a", (types.TEXT, "😀".encode())),
        (b'{"a": NaN}', "a", (types.NOT_FINITE, None)),
        (b'{"a": 1, "b": -Infinity}', "a", (types.TEXT, b"1")),
        (b'{"a": 1} {"a": 2}', "a", (types.NOT_JSON, None)),
        (b"12.5", "", (types.TEXT, b"12.5")),
        (b'"visa"', "", (types.TEXT, b"visa")),
        (b"visa", "", (types.TEXT, b"visa")),
        (b"12.5", "a", (types.NOT_OBJECT, None)),
    ],
)
def test_unusual_records(raw, field, found):
    assert read(raw, field) == found


@pytest.mark.parametrize(
    ("depth", "kind"), [(MAX_DEPTH, types.TEXT), (MAX_DEPTH + 1, types.TOO_DEEP)]
)
def test_nesting_has_its_stated_limit(depth, kind):
    assert read(b'{"a": 1, "b": ' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}", "a")[0] == kind
