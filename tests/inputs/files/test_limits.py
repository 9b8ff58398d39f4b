"""Large files are streamed, or refused with the limit before they fill the memory."""

import gzip
import io
import json
import tracemalloc

import openpyxl
import pytest

from shiftwatch_agents.inputs.files import json_document, text
from tests.inputs.files.samples import as_lines, as_objects, changes, refusal

OBJECTS = as_objects()


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(json_document, "MOST_VALUES", 1000)
    monkeypatch.setattr(text, "BLOCK_BYTES", 1001)


@pytest.mark.parametrize("indent", [None, 1])
def test_the_records_of_a_large_document_are_streamed(small_limit, indent):
    document = {"meta": {"tags": ["[", {"a": 1}]}, "page": {"data": OBJECTS}, "next": {"shop": "]"}}
    assert changes(json.dumps(document, indent=indent)) == changes(as_lines(OBJECTS))


def test_a_large_document_that_is_cut_short_says_so(small_limit):
    assert "cut short" in refusal(json.dumps({"data": OBJECTS})[:-2])


def test_any_other_large_document_is_refused_before_it_is_loaded():
    content = gzip.compress(b'{"rows": [') + gzip.compress(b"[1,2]," * 2**20) * 200  # 1.2 GB
    tracemalloc.start()
    try:
        assert "over 64 MiB or 4,000,000 values" in refusal(content)
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()


def test_the_first_line_may_be_as_long_as_any():
    def with_first_of(size):
        return as_lines([OBJECTS[0] | {"tags": ["x" * 97] * (size // 100)}, *OBJECTS[1:]])

    assert changes(with_first_of(4_800_000)) == changes(as_lines(OBJECTS))
    assert "line 1: A row may have at most 16 MiB" in refusal(with_first_of(22_000_000))


def test_nesting_and_width_have_limits():
    assert "The limit is 256 levels" in refusal('{"a":' * 100_000)
    assert "over 100,000 columns" in refusal(("1," * 200_000 + "\n") * 2)


def test_a_sheet_with_one_value_far_out_is_refused():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(content)
    assert "10,000,000 cells" in refusal(content.getvalue())
