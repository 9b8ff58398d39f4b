"""What is wrong now: in the API, on the page and in the report."""

import re

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from shiftwatch_agents.config.mute import Mute, MuteConfig
from shiftwatch_agents.engine.bucketing.counts import Misdated
from shiftwatch_agents.web.report import write_incident_report
from shiftwatch_agents.web.verdict import Doubt
from tests.support.kafka import create_topic, wait_until
from tests.web.screen import PHONE, fits_the_screen, is_dark, painted, written_on_charts
from tests.web.served import Site, all_pages, fetch, get
from tests.web.streams import MARKUP, monitor, steps
from tests.web.views import NOON, View, detail

FAILURES, ORDERS = monitor("rate", "failures", incidents=True), monitor("volume", "orders")
ODD = {
    "scope": {"country": MARKUP}, "top_keys": [MARKUP, "long" * 500], "kind": "mix",
    "observed": {MARKUP: 0.3, "b": 0.7}, "expected": {"b": 0.98, "c": 0.02}, "category": MARKUP,
}  # fmt: skip


@pytest.fixture
def pair():
    """Each of two workers judges one monitor."""
    mutes = [Mute(MuteConfig(days="mon-sun", monitor="orders"), [ORDERS])]
    with Site("shop", [FAILURES, ORDERS], mutes=mutes) as a, Site("shop", [FAILURES, ORDERS]) as b:
        a.others, b.others = [b.url], [a.url]
        a.views["failures"], b.views["orders"] = View("failures"), View("orders")
        yield a, b


def test_any_worker_lists_all_incidents_the_open_ones_first(pair):
    a, b = pair
    a.views["failures"].held = [detail(f"r{n}", "resolved", NOON + n) for n in range(5)]
    a.views["failures"].held.append(detail("old", start=NOON - 9999))
    b.views["orders"].held = [detail("new", monitor="orders")]

    def listed(**query):
        return [each["id"] for each in all_pages(a.url, "incidents", limit=2, **query)]

    assert listed() == ["new", "old", "r4", "r3", "r2", "r1", "r0"]
    assert (listed(state="open"), listed(state="resolved")) == (listed()[:2], listed()[2:])
    assert listed(monitor="orders") == ["new"]
    answer = get(a.url, "incidents")
    assert [each["muted"] for each in answer["incidents"][:2]] == [True, False]
    assert answer["complete"] and "chart" not in answer["incidents"][0]
    standing = {"name": "orders", "learning": False, "judged_until": "2023-11-15T12:00:00Z"}
    assert answer["monitors"][1] == standing | {"open": 1, "critical": 1}
    one = get(a.url, "incident", id="new")
    assert one == get(a.url, "incidents", charts="true")["incidents"][0]
    assert len(one["chart"]["times"]) == 80 and one["candidates"][1]["scope"] == {}
    assert fetch(a.url, "/api/incident", id="other")[0] == 404


def test_a_monitor_without_a_worker_is_not_called_well(pair):
    a, b = pair
    b.__exit__()
    answer = get(a.url, "incidents")
    assert not answer["complete"] and answer["monitors"][1]["open"] is None
    assert fetch(a.url, "/api/incident", id="other")[0] == 503
    why = f"no answer from the worker at {b.url}; no worker ready for orders"
    assert get(a.url, "status").items() >= {"verdict": "blind", "why": why}.items()


def test_every_worker_gives_the_worst_verdict_of_all(pair):
    def verdicts():
        return {get(site.url, "status")["verdict"] for site in pair}

    a, b = pair
    assert verdicts() == {"ok"} and "why" not in get(a.url, "status")
    b.views["orders"].is_learning = True
    assert verdicts() == {"learning"}
    a.views["failures"].held = [detail("a")]
    assert verdicts() == {"incidents"}
    b.own_doubts = [Doubt(f"reason {n}", NOON - n) for n in range(5)]
    assert verdicts() == {"blind"}
    status = get(a.url, "status")
    assert status["why"] == "reason 0; reason 1; reason 2; and 2 more"
    assert status["since"] == "2023-11-15T11:59:56Z"


def test_of_two_workers_that_answer_for_a_monitor_the_later_counts(pair):
    a, b = pair
    a.views["failures"].held = [detail("a")]
    b.views["failures"] = View("failures", detail("a", "resolved"), judged_until=NOON + 60)
    for site in pair:
        assert [each["state"] for each in get(site.url, "incidents")["incidents"]] == ["resolved"]


def test_a_monitor_with_incidents_only_has_no_keys(pair):
    url = pair[0].url
    flags = [(m["has_changes"], m["has_incidents"]) for m in get(url, "status")["monitors"]]
    assert flags == [(True, True), (False, True)]
    assert get(url, "keys", monitor="orders")["keys"] == []
    assert "incidents only" in fetch(url, "/api/key", monitor="orders", key="a")[1]["error"]


def test_the_page_follows_an_incident_from_learning_to_resolved(pair, visit):
    a, b = pair
    view = b.views["orders"] = View("orders", is_learning=True)
    tab = visit(a.url)
    verdict, card = tab.get_by_role("status"), tab.locator("article")
    expect(verdict).to_contain_text("No incident is open, but 1 monitor is still learning")
    view.is_learning, view.held = False, [detail("a", monitor="orders")]
    expect(verdict).to_contain_text("1 incident open now")
    expect(tab).to_have_title("(1) shop · Shiftwatch")
    expect(card).to_contain_text(
        "Opencriticalmutedorders · began 2023-11-15 12:00 UTC · found after 2 min"
    )
    expect(card.locator("tbody tr")).to_have_text(["country DE30%1%", "all traffic30%1%"])
    expect(card.locator(".worst")).to_have_text("Worst keys, of about 12:m7")
    shaded = painted(card, "bad")
    assert 0.7 < shaded[0] < 0.8 and shaded[-1] > 0.95 and painted(card, "line0")

    card.locator("h3 a").click()
    expect(tab.locator(".plot.large")).to_be_visible()
    assert tab.url.endswith("/#incident=a")
    view.held = [detail("a", "resolved", monitor="orders")]
    expect(card).to_contain_text("ended 2023-11-15 12:20 UTC, after 20 min")
    expect(verdict).to_contain_text("Nothing is wrong now")
    shaded = painted(card, "bad")
    assert 0.55 < shaded[0] < 0.65 and 0.75 < shaded[-1] < 0.85
    tab.get_by_text("All incidents").click()
    expect(tab.locator("section.Recent .state")).to_have_text("Recovered")

    view.misdated = Misdated(40, {"host": MARKUP})
    expect(verdict).to_contain_text(f"40 events from host {MARKUP} dated in the future")
    b.own_doubts = [Doubt(MARKUP, NOON)]
    expect(verdict.locator("h2")).to_have_text(f"Not known since 2023-11-15 12:00 UTC: {MARKUP}")
    expect(verdict).not_to_contain_text("as usual")
    expect(tab.locator("#health")).to_have_class(re.compile("ill"))
    b.__exit__()
    expect(verdict).to_contain_text("no worker ready")
    tab.goto(f"{a.url}/#incident=a")
    expect(tab.get_by_text("may hold this incident")).to_be_visible()


def test_severity_and_an_end_without_recovery_are_plain_to_see(pair, visit):
    a, _ = pair
    places = [{"country": name} for name in ("DE", "FR", "NO", "SE", "FI", "DK")]
    a.views["failures"].held = held = [
        detail("mild", start=NOON + 60, severity="warning", scopes=places),
        detail("stays", "resolved", outcome="new_normal"),
    ]
    tab = visit(a.url)
    verdict, cards = tab.get_by_role("status"), tab.locator("article")
    expect(tab.locator(".verdict.unsure h2")).to_have_text("1 incident open now, 0 critical")
    expect(cards.locator(".state")).to_have_text(["Open", "Has not recovered"])
    expect(cards.first.locator(".places bdi")).to_have_count(6)
    expect(cards.last).not_to_contain_text("ended")
    held.append(detail("clear", reason="limit"))
    expect(verdict).to_contain_text("2 incidents open now, 1 critical")
    expect(verdict).to_have_class(re.compile("ill"))
    tags = ["critical", "beyond its limit", "warning", "critical"]
    expect(cards.locator(".tag")).to_have_text(tags)


def test_a_short_id_opens_a_muted_incident_whole_on_a_phone(pair, visit):
    a, b = pair
    name, summary = "5be1c0de" + "0" * 24, "orders fell for " + "merchant with a name, " * 30
    b.views["orders"].held = [detail(name, monitor="orders", summary=summary, observed=1.2e14)]
    tab = visit(a.url, **PHONE)
    tab.get_by_label("Incident id").fill("5be1c0de ")
    tab.keyboard.press("Enter")
    card = tab.locator("article:has(.large)")
    expect(card.locator(".tag")).to_have_text(["critical", "muted"])
    assert tab.url.endswith("#incident=5be1c0de") and fits_the_screen(tab)
    assert card.locator("h3").evaluate(
        "e => e.clientHeight > 300 && e.clientHeight >= e.scrollHeight"
    )
    b.views["orders"].held = [detail(name, "resolved", monitor="orders")]
    expect(card).to_contain_text("Recoveredcriticalmuted")
    a.views["failures"].held = [detail(name[:-1] + "1")]
    assert "several" in fetch(a.url, "/api/incident", id=name[:8])[1]["error"]
    assert get(a.url, "incident", id=name)["id"] == name
    assert fetch(a.url, "/api/incident", id=name[:7])[0] == 404


def test_a_page_of_incidents_and_a_zoom_are_shared_and_gone_back_to(pair, visit):
    pair[0].views["failures"].held = [detail(f"n{n}", start=NOON - 60 * n) for n in range(11)]
    tab = visit(pair[0].url)
    tab.get_by_role("button", name="Next").click()
    expect(tab.locator("article")).to_have_count(1)
    tab.get_by_role("button", name="Zoom in").click()

    def is_zoomed_on_the_second_page(shown):
        expect(shown.locator("article:not(:has(.large))")).to_have_text([re.compile("· n10")])
        return wait_until(lambda: painted(shown.locator("article"), "bad"))[0] < 0.2

    assert is_zoomed_on_the_second_page(visit(tab.url))
    tab.locator("h3 a").click()
    expect(tab.locator(".plot.large")).to_be_visible()
    assert wait_until(lambda: painted(tab.locator("article"), "bad"))[0] > 0.7
    tab.go_back()
    assert is_zoomed_on_the_second_page(tab)
    tab.go_back()
    expect(tab.locator("article")).to_have_count(10)
    tab.goto(f"{pair[0].url}/#incident=n0&zoom.n0=9e99_x")
    expect(tab.locator(".plot.large")).to_be_visible()
    assert 0.7 < wait_until(lambda: painted(tab.locator("article"), "bad"))[0] < 0.8


def test_a_rate_near_100_percent_can_be_read(pair, visit):
    low = detail("a", observed=0.99912, expected=0.99994)
    lines = {
        name: [value and 1 - 0.003 * value for value in getattr(low.chart, name)]
        for name in ("observed", "expected", "low", "high")
    }
    lines["low"], lines["high"] = lines["high"], lines["low"]
    pair[0].views["failures"].held = [replace(low, chart=replace(low.chart, **lines))]
    tab = visit(pair[0].url)
    expect(tab.locator("tbody tr").first.locator("td")).to_have_text(
        ["country DE", "99.912%", "99.994%"]
    )
    tab.locator(".plot").press("End")
    expect(tab.locator(".readout")).to_contain_text(
        "99.908%; usually 99.994% (99.988% to 99.9985%)"
    )
    ticks = {float(text[:-1]) for text in written_on_charts(tab) if text.endswith("%")}
    assert len(ticks) >= 3 and min(ticks) >= 99.89 and max(ticks) <= 100


def test_the_green_goes_with_the_worker_and_comes_back_with_it(pair, visit):
    a, b = pair
    a.views["orders"] = b.views.pop("orders")
    tab = visit(a.url)
    well, verdict = tab.locator(".verdict.well"), tab.locator(".verdict.unsure h2")
    since = r"^Not known since \d{4}-\d\d-\d\d \d\d:\d\d(:\d\d)? UTC: "
    expect(well).to_be_visible()
    with a.frozen():
        expect(verdict).to_have_text(
            re.compile(since + "the worker does not answer$"), timeout=25_000
        )
        expect(tab.locator("#health.ill")).to_have_text("No connection")
        expect(tab.get_by_role("status")).not_to_contain_text("as usual")
    expect(well).to_be_visible()
    expect(tab.locator("#health")).to_have_text("2 workers ready, caught up")
    b.__exit__()
    expect(verdict).to_have_text(re.compile(f"{since}no answer from the worker at {b.url}$"))
    began = verdict.text_content().partition(": ")[0]
    a.__exit__()
    expect(verdict).to_have_text(f"{began}: the worker does not answer")


def test_times_can_be_shown_in_the_readers_zone(pair, visit):
    key = "up since 2023-11-15 12:01 UTC"
    written = ["12:00 UTC", "07:00 EST", "14:00 IST", "17:45 +0545"]
    pair[0].views["failures"].held = [
        detail(each, summary=f"Up for {key} since 2023-11-15 {each}.") for each in written
    ]
    tab = visit(pair[0].url, timezone_id="Asia/Kolkata")
    headlines = tab.locator("article h3")
    expect(headlines).to_have_text([f"Up for {key} since 2023-11-15 12:00 UTC."] * 4)
    tab.get_by_label("Time zone").select_option("own")
    for _ in range(2):
        expect(headlines).to_have_text([f"Up for {key} since 2023-11-15 17:30 GMT+5:30."] * 4)
        tab.locator(".plot").first.press("End")
        expect(tab.locator(".readout").first).to_contain_text(
            "17:49 GMT+5:30: 31%; usually 2% (0.5% to 4%)"
        )
        tab.reload()


def test_on_a_phone_a_worst_key_leads_to_its_changes_and_back(brokers, name, visit):
    create_topic(brokers, f"{name}.changes", 1)
    with Site(name, [FAILURES, ORDERS], brokers) as site:
        site.views |= {"failures": View("failures", detail("a", **ODD)), "orders": View("orders")}
        site.publish(site.track("failures", steps("rate", [MARKUP])))
        tab = visit(site.url, color_scheme="dark", **PHONE)
        expect(tab.locator("article h3")).to_contain_text(MARKUP)
        assert is_dark(tab) and fits_the_screen(tab)
        tab.locator(".worst a").first.tap()
        expect(tab.locator("#charts h3")).to_have_text(f"failures · {MARKUP}")
        tab.locator("#monitors a", has_text="All").tap()
        expect(tab.locator("#keys h3")).to_have_text(["failures"])
        tab.locator("#monitors a", has_text="Incidents only").tap()
        expect(tab.get_by_role("status")).to_contain_text("Nothing is wrong now")
        tab.get_by_role("link", name="Incidents", exact=True).tap()
        expect(tab.get_by_role("status")).to_contain_text("1 incident open now")


def test_the_report_opens_on_what_was_still_wrong(tmp_path, visit):
    gone = [detail(f"r{n}", "resolved", NOON - 9000 * (n + 1)) for n in range(25)]
    views = {"failures": View("failures", detail("a", **ODD))}
    records = [each.incident for each in gone]
    write_incident_report(tmp_path / "r.html", MARKUP, views, records, kept=gone[:2])
    tab = visit((tmp_path / "r.html").as_uri())
    expect(tab.get_by_role("status")).to_contain_text("1 incident open at the end of the file")
    expect(tab.locator("#left-out")).to_have_text("These are 20 of 26 incidents.")
    tab.get_by_text("Show more").click()
    expect(tab.locator("article")).to_have_count(26)
    expect(tab.locator("article canvas")).to_have_count(3)
    expect(tab.get_by_role("alert")).to_contain_text("Only 3 of the 26 incidents have a chart.")
    expect(tab.locator("article").last.get_by_text("No chart was kept.")).to_be_visible()
    expect(visit(tab.url).locator("article")).to_have_count(26)
    wait_until(lambda: painted(tab.locator("article").first, "bad"))

    write_incident_report(tmp_path / "r.html", "calm", {"m": View("m", is_learning=True)})
    tab.reload()
    expect(tab.get_by_role("status")).to_contain_text("still learning")
    expect(tab.locator("#warnings")).to_be_hidden()
