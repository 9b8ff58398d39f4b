"""The quick CSV parser and the careful one agree, wherever blocks end."""

from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch_agents.inputs.files import delimited
from shiftwatch_agents.inputs.files import text as text_files
from shiftwatch_agents.inputs.files.cells import trimmed
from tests.inputs.files.samples import on_table

CELLS = st.sampled_from(["", " ", "1", "é", '"a,b"', '"a""b"', '"a\nb"', ' "a"', 'a"b', '""'])
USUAL = st.lists(CELLS, min_size=3, max_size=3)
ROWS = st.lists(st.one_of(USUAL, USUAL, st.lists(CELLS, max_size=5)), max_size=12)


def everything(table):
    blocks = list(table.read(["a", "c"]))
    return sorted(entry for rows in blocks for entry in rows.broken), [
        row
        for rows in blocks
        for row in zip(
            rows.lines.tolist(),
            *(trimmed(t).to_bytes() for t in rows.columns.values()),
            strict=True,
        )
    ]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(rows=ROWS, block=st.integers(100, 200))
def test_both_parsers_give_the_same_rows_lines_and_faults(tmp_path_factory, rows, block):
    folder = tmp_path_factory.getbasetemp()
    text = "a,b,c\n" + "1,2,3\n" * 40 + "".join(",".join(cells) + "\n" for cells in rows)
    with patch.object(delimited, "parse_block", return_value=None):
        careful = on_table(folder, text, everything, ["a", "c"])
    assert on_table(folder, text, everything, ["a", "c"]) == careful
    with patch.object(text_files, "BLOCK_BYTES", block):
        assert on_table(folder, text, everything, ["a", "c"]) == careful
