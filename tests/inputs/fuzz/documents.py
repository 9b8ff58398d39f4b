"""JSON documents too large to load, whose records are streamed; in several encodings."""

import json
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.inputs.files import json_document
from shiftwatch_agents.inputs.files import text as text_files
from shiftwatch_agents.inputs.files.table import RECORD
from tests.inputs.files.samples import on_table
from tests.inputs.fuzz.damage import damaged, text


def fuzz(dice):
    def record():
        return {"é": text(dice), "list": [text(dice), {text(dice): []}]}

    records = [record() for _ in range(30)]
    document = {"before": record(), "in": {"data": records}, "after": [record()]}
    written = json.dumps(document, indent=dice.choice([None, 1]), ensure_ascii=False)
    sound = written.encode(dice.choice(["utf-8", "utf-8-sig", "utf-16"]))
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(json_document, "MOST_VALUES", 100),
        patch.object(text_files, "BLOCK_BYTES", dice.randint(50, 300)),
    ):
        assert list(map(json.loads, on_table(Path(folder), sound, _records))) == records
        for _ in range(3):
            with suppress(InvalidInput):
                on_table(Path(folder), damaged(dice, sound), _records)
    return 4


def _records(table):
    names = [RECORD] if table.has_records else table.names
    return [each for rows in table.read(names) for each in rows.columns[names[0]].to_bytes()]
