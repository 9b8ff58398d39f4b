"""What the page shows of the detector's own incidents."""

import re

import numpy as np
from playwright.sync_api import expect

from benchmarks.incidents.traffic import MINUTE, MONDAY, Traffic, monitor_of
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from tests.web.served import Site, get
from tests.web.views import View


class Judged(View):
    """A tracker that is fed a minute at a time."""

    def __init__(self, monitor):
        super().__init__(monitor.name)
        self._monitor, self._tracker, self.minute = monitor, IncidentTracker(monitor), 0

    def feed(self, values, keys=None):
        start = MONDAY + MINUTE * self.minute
        seconds = start + np.linspace(0, MINUTE - 1, len(values))
        if len(values):
            Traffic(seconds, values, keys=keys).run(self._monitor, self._tracker)
        self.minute, self.held = self.minute + 1, self._tracker.details()


def test_an_open_incident_grows_from_26_to_99_percent_and_from_12_keys_to_50(visit):
    monitor, dice = monitor_of("rate", {}, key="k"), np.random.default_rng(0)
    view, keys = Judged(monitor), np.arange(5000) % 50
    for _ in range(60):
        view.feed(dice.random(5000) < 0.02, keys)
    view.feed(np.arange(5000) // 50 < np.where(keys < 12, 26, 2), keys)
    with Site("shop", [monitor]) as site:
        site.views["m"] = view
        card = visit(site.url).locator("article")
        expect(card.locator(".figures b").first).to_have_text("26%")
        expect(card.locator("h3")).to_contain_text("12 keys")
        view.feed(np.arange(5000) >= 50, keys)
        expect(card.locator(".figures b").first).to_have_text("99%")
        expect(card.locator("h3")).to_contain_text(re.compile("rose to 99%.* 50 keys"))
        expect(card.locator("tbody tr").first).to_contain_text("99%")
        expect(card.locator(".worst")).to_contain_text("of about 50")
        expect(card.locator(".figures b").last).to_have_text(f"{view.held[0].latest.excess:,.0f}")


def test_a_volume_that_falls_has_its_onset_its_worst_value_and_no_band_below_zero(visit):
    monitor, dice = monitor_of("volume", {}, value=None), np.random.default_rng(0)
    view = Judged(monitor)
    for count in [*dice.poisson(5, 240), *[0] * 30, *dice.poisson(5, 60)]:
        view.feed(np.ones(count))
    with Site("shop", [monitor]) as site:
        site.views["m"] = view
        tab = visit(site.url)
        card = tab.locator("article")
        expect(card.locator("h3")).to_contain_text("At its worst it fell to 0 events")
        expect(card).to_contain_text(re.compile("began 2025-03-03 0(3:59|4:0[01]) UTC"))
        tab.locator(".plot").press("Home")
        expect(tab.locator(".readout")).to_contain_text(re.compile(r"; usually [\d.]+ \(0 to "))
        assert min(get(site.url, "incidents", charts="true")["incidents"][0]["chart"]["low"]) == 0
