"""Hours of payments with one outage at a bank, and monitors that have incidents for them."""

import json
import random
from datetime import datetime

import msgspec
from click.testing import CliRunner

from shiftwatch_agents.commands.cli import main

START, PER_MINUTE = 1_700_006_400, 120
MINUTES, OUTAGE = 360, range(270, 290)


def monitors_for(topic, **settings):
    common = {"topic": topic, "time": "at"}
    return {
        "failures": {
            **common, "kind": "rate", "value": "failed",
            "incidents": {"by": ["bank", "country"], **settings},
        },
        "orders": {**common, "kind": "volume", "key": "country", "incidents": settings or True},
    }  # fmt: skip


def payments(minutes=range(MINUTES), outage=OUTAGE):
    events = []
    for minute in minutes:
        chance = random.Random(minute)
        for number in range(PER_MINUTE):
            bank = chance.choice(["north", "south", "east", "west"])
            events.append({
                "key": f"shop-{chance.randrange(200)}",
                "at": START + 60 * minute + number * 60 / PER_MINUTE,
                "bank": bank,
                "country": chance.choice(["DE", "FR", "NO"]),
                "failed": chance.random() < (0.6 if bank == "east" and minute in outage else 0.03),
            })  # fmt: skip
    return events


def minute_of(time):
    return (datetime.fromisoformat(time).timestamp() - START) / 60


def write_events(path, events):
    path.write_bytes(msgspec.json.Encoder().encode_lines(events))
    return path


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def replayed_incidents(config, events, *flags):
    return replayed(config, events, "--incidents", *flags)


def replayed(config, events, *flags):
    path = write_events(config.with_suffix(".jsonl"), events)
    flags = "--config", config, "--key", "key", *flags
    result = run("replay", path, "--json", *flags)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]
