import dataclasses
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from shiftwatch import Change
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND
from shiftwatch_agents.engine.tracking.outputs import Output, change_record
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.web.report import Report
from tests.support.kafka import wait_until
from tests.web.screen import PHONE, fits_the_screen, is_dark, painted, shows_the_small_categories
from tests.web.streams import MARKUP, START, crowded_mix, events, feed, monitor, steps


def write(path, *streams, title="payments.csv"):
    """Each stream is a monitor and its events."""
    report, held = Report(title), {}
    for watched, given in streams:
        held[watched.name] = trackers = Trackers(watched, report.observe(watched))
        report.add(feed(trackers, given, 50_000))
        report.add(trackers.sweep(int(given.times.max(initial=0))))
    report.write(path, held)
    return path.as_uri()


def data_of(path):
    return json.loads(re.search(r'application/json">(.*)</script>', path.read_text())[1])


def levels(sizes, each=400):
    """Key k moves by `sizes[k]` halfway."""
    keys, is_late = np.tile(np.arange(len(sizes)), each), np.repeat([0, 1], each * len(sizes) // 2)
    noise = np.random.default_rng(0).normal(size=len(keys))
    return events(keys, 100 + noise + np.array(sizes)[keys] * is_late)


@pytest.mark.parametrize("screen", [{}, {"color_scheme": "dark", **PHONE}], ids=["desk", "phone"])
def test_markup_stays_text_and_each_kind_is_drawn(tmp_path, visit, screen):
    kinds = ("rate", "mix", "level")
    streams = [(monitor(kind, kind), steps(kind, [MARKUP, "<!--<script>"])) for kind in kinds]
    tab = visit(write(tmp_path / "r.html", *streams, title=f"</title>{MARKUP}"), **screen)
    expect(tab.locator("h1")).to_have_text(f"</title>{MARKUP}")
    expect(tab.locator("article canvas")).to_have_count(6)
    for kind in kinds:
        tab.locator("a.change", has_text=f"{kind} for {MARKUP}").first.click()
        card = tab.locator("article", has_text=f"{kind} · {MARKUP}")
        expect(card.locator(".plot")).to_be_focused()
        expect(card.locator(".plot")).to_be_in_viewport()
        expect(card.locator(".readout")).to_contain_text(f"{kind} for {MARKUP}")
        assert painted(card, "line0") and painted(card, "shift" if kind == "mix" else "up")
    assert fits_the_screen(tab) and is_dark(tab) == bool(screen)


@pytest.mark.parametrize("time", [NO_TIME, START], ids=["none", "all alike"])
def test_without_times_the_chart_counts_events(tmp_path, visit, time):
    given = steps("level", [""])
    given = dataclasses.replace(given, times=np.full(len(given), time))
    tab = visit(write(tmp_path / "r.html", (monitor("level"), given)))
    box, card = tab.locator(".u-over").bounding_box(), tab.locator("article")
    tab.mouse.move(box["x"] + box["width"] * 0.9, box["y"] + 50)
    expect(tab.locator(".readout")).to_have_text(re.compile(r"event 1,[78]\d\d: 1[34]"))
    tab.mouse.down()
    tab.mouse.move(box["x"] + box["width"] * 0.7, box["y"] + 50, steps=3)
    tab.mouse.up()
    wait_until(lambda: not painted(card, "up"), 30)
    shared = visit(tab.url).locator("article")
    assert wait_until(lambda: painted(shared, "line0")) and not painted(shared, "up")
    tab.get_by_role("button", name="Zoom out").click(click_count=2)
    assert painted(card, "up")


def test_of_many_categories_those_that_moved_are_drawn(tmp_path, visit):
    shows_the_small_categories(visit(write(tmp_path / "r.html", (monitor("mix"), crowded_mix()))))


def test_files_in_which_nothing_happens(tmp_path, visit):
    tab = visit(
        write(
            tmp_path / "r.html",
            (monitor("level", "constant"), events(["a"] * 500, np.full(500, 1e9))),
            (monitor("rate", "one row"), events(["a"], np.zeros(1))),
            (monitor("rate", "no rows"), events([], np.zeros(0))),
        )
    )
    expect(tab.get_by_text("Nothing changed.")).to_be_visible()
    expect(tab.locator("article canvas")).to_have_count(2)
    expect(tab.locator("article", has_text="one row")).to_contain_text("warming up")
    assert painted(tab.locator("article").first, "line0")


def test_keys_that_fell_silent_or_expired_are_still_told(tmp_path, visit):
    given = steps("rate", ["gone"])
    times = np.append(given.times, START + 86_400 * SECOND)
    given = events(["gone"] * 2000 + ["late"], np.append(given.values, 0))
    watched = monitor(silence=True, expire_after="2h")
    tab = visit(write(tmp_path / "r.html", (watched, dataclasses.replace(given, times=times))))
    expect(tab.locator(".sentence")).to_contain_text(["rose from", "has had no events since"])
    expect(tab.locator("article").first).to_contain_text("It has expired.")
    assert painted(tab.locator("article").first, "up")


def test_the_largest_changes_come_first_even_of_late_keys(tmp_path):
    sizes = [5] * 1500 + [-400, 900, 100]
    write(tmp_path / "r.html", (monitor("level"), levels(sizes)))
    data = data_of(tmp_path / "r.html")
    assert [change["key"] for change in data["changes"][:3]] == ["1501", "1500", "1502"]
    assert [chart["key"] for chart in data["charts"][:3]] == ["1501", "1500", "1502"]
    assert data["charts"][0]["history"]["lines"][0]["estimate"][-1] == pytest.approx(1000, abs=20)
    assert data["monitors"][0]["counts"]["change"] > 1400
    assert (tmp_path / "r.html").stat().st_size < 500_000


def test_in_a_short_file_every_event_is_a_point(tmp_path):
    write(tmp_path / "r.html", (monitor("level"), levels([0], each=100)))
    (chart,) = data_of(tmp_path / "r.html")["charts"]
    assert chart["history"]["events"] == list(range(1, 101))


def test_a_flood_of_changes_leaves_the_largest_and_the_count(tmp_path):
    report, watched = Report("flood"), monitor("level")
    for size in np.random.default_rng(0).permutation(12_000).tolist():
        record = change_record(watched, "k", Change(size, 0, 0, size, "up"), False, START, START)
        report.add([Output(0, START, START, record)])
    report.write(tmp_path / "r.html", {"m": Trackers(watched)})
    data = data_of(tmp_path / "r.html")
    assert [change["after"] for change in data["changes"]] == list(range(11_999, 11_799, -1))
    assert data["monitors"][0]["counts"] == {"change": 12_000}
