"""From records to a browser, through the real commands."""

import json

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from shiftwatch_agents.commands.cli import main
from tests.support.kafka import create_topic, produce
from tests.support.worker import Worker, write_config
from tests.web.screen import painted
from tests.web.served import all_pages, get
from tests.web.streams import MARKUP

KEYS = [MARKUP, *(f"shop-{n}" for n in range(7))]
ROWS = [
    {"shop": key, "failed": n % 20 == 0 or (key == MARKUP and n > 500)}
    for n in range(1000)
    for key in KEYS
]


def shows_the_change(tab):
    tab.locator("a.change", has_text=f"for {MARKUP} rose from").first.click()
    expect(tab.locator(".plot:focus")).to_be_visible()
    card = tab.locator("article:focus-within")
    expect(card.locator("h3")).to_contain_text(MARKUP)
    assert painted(card, "line0") and painted(card, "up")


def test_each_of_two_workers_shows_every_key(brokers, name, tmp_path, visit):
    create_topic(brokers, name)
    monitors = {"failures": {"topic": name, "kind": "rate", "value": "failed"}}
    config = write_config(tmp_path, brokers, name, monitors)
    with Worker(config) as a, Worker(config) as b:
        a.ready().wait(lambda: all(w.ready().metric("partitions") == 2 for w in (a, b)))
        produce(brokers, name, [(row["shop"], row) for row in ROWS])
        a.wait(lambda: get(a.url, "status")["monitors"][0]["events"] == len(ROWS))
        assert 0 < a.metric("keys") < len(KEYS)
        for worker in (a, b):
            listed = all_pages(worker.url, "keys", monitor="failures", limit=3)
            assert [found["key"] for found in listed] == KEYS
            tab = visit(worker.url)
            expect(tab.locator("#health")).to_have_text("2 workers ready, caught up")
            shows_the_change(tab)
        assert a.stop() == 0
        assert "Unclosed" not in a.log and "Traceback" not in a.log


@pytest.mark.parametrize("flags", [[], ["--incidents"]], ids=["changes", "incidents"])
def test_a_report_warns_of_skipped_rows(tmp_path, visit, flags):
    rows, report = tmp_path / "rows.jsonl", tmp_path / "report.html"
    values = [True, False] * 50 + ["<img src=x>"] * 2
    lines = (json.dumps({"at": 1_700_000_000 + n, "failed": v}) for n, v in enumerate(values))
    rows.write_text("\n".join(lines))
    flags = [*flags, "--kind", "rate", "--value", "failed", "--time", "at", "--report", str(report)]
    result = CliRunner().invoke(main, ["replay", str(rows), *flags])
    assert result.exit_code == 0, result.output
    warning = visit(report.as_uri()).get_by_role("alert")
    expect(warning).to_contain_text("Skipped 2 of 102 rows")
    expect(warning).to_contain_text("<img src=x>")


def test_replay_writes_a_report(tmp_path, visit):
    rows, report = tmp_path / "rows.jsonl", tmp_path / "report.html"
    rows.write_text("\n".join(map(json.dumps, ROWS)))
    flags = ["--kind", "rate", "--value", "failed", "--key", "shop", "--report", str(report)]
    result = CliRunner().invoke(main, ["replay", str(rows), *flags])
    assert result.exit_code == 0, result.output
    shows_the_change(visit(report.as_uri()))
