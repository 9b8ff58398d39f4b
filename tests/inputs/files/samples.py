"""A small table with a step for each key, and ways to write and replay it."""

import csv
import io
import json
import random
from datetime import datetime, timedelta

from click.testing import CliRunner

from shiftwatch_agents.commands.cli import main
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.inputs.files.file_types import open_table
from shiftwatch_agents.inputs.files.replay import Replay
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import open_source
from tests.support.engine import listed

KEYS = ["007", "NA", "Café Zürich"]
HEADER = ["created_at", "shop", "amount", "status"]
FLAGS = ["--kind", "level", "--value", "amount", "--key", "shop", "--time", "created_at"]


def make_rows(count=900):
    chance = random.Random(1)
    return [
        [
            datetime(2024, 1, 3, 8) + timedelta(minutes=47 * number),
            chance.choice(KEYS),
            round(chance.gauss(1200 if number < count / 2 else 2400, 90), 2),
            "declined" if chance.random() < (0.05 if number < count / 2 else 0.7) else "ok",
        ]
        for number in range(count)
    ]


ROWS = make_rows()


def as_csv(rows=ROWS, header=HEADER, time=datetime.isoformat, number=str, **dialect):
    text = io.StringIO()
    writer = csv.writer(text, **{"lineterminator": "\n", **dialect})
    writer.writerows([header] if header else [])
    writer.writerows([time(at), shop, number(amount), *rest] for at, shop, amount, *rest in rows)
    return text.getvalue()


def as_objects(rows=ROWS):
    return [dict(zip(HEADER, [at.isoformat(), *rest], strict=True)) for at, *rest in rows]


def as_lines(objects):
    return "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in objects)


def write(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def run(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)


def replay(content, *flags):
    return run("replay", "-", *flags, input=content)


def changes(content, *flags):
    result = replay(content, *(flags or FLAGS), "--json")
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def refusal(content, *flags):
    result = replay(content, *(flags or FLAGS))
    assert result.exit_code != 0 and not result.stdout
    return result.stderr


def from_file(folder, content, monitors):
    """Each monitor's events, in file order, and the replay that gave them."""
    with open_source(str(write(folder, content))) as source:
        own = [each.unpacking for each in monitors]
        table = open_table(source, Settings(keep_order=True), fields_of(monitors), own)
        run = Replay(table, monitors, (), ())
        batches = run.run(list)
    return [[e for batch in batches for e in listed(extract(m, batch))] for m in monitors], run


def on_table(folder, content, use, wanted=(), **settings):
    with open_source(str(write(folder, content))) as source:
        return use(open_table(source, Settings(**settings), wanted))
