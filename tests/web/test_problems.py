"""Problems in the API and on the page, from two workers."""

import re
from contextlib import contextmanager
from functools import partial

import pytest
from playwright.sync_api import expect

from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.problems.labels import LabelConfig, Labels
from shiftwatch_agents.engine.problems.records import Deploy, ProblemDetail
from shiftwatch_agents.engine.problems.settings import ProblemsConfig, ProblemSettings
from shiftwatch_agents.web.report import write_incident_report
from tests.support.services import problem, rfc3339
from tests.web.screen import PHONE, fits_the_screen
from tests.web.served import Site, all_pages, fetch, get
from tests.web.streams import MARKUP, monitor
from tests.web.views import NOON, Joined, View, detail

BY = IncidentsConfig(by="service")
MONITORS = [monitor("rate", name, incidents=BY) for name in ("errors", "timeouts")]
MORE = {
    "problems": ProblemSettings(ProblemsConfig(), MONITORS),
    "labels": Labels([LabelConfig(scope={"service": "payments"}, set={"team": "money"})], MONITORS),
}
CANARY = {"service": "payments", "version": "2.4.1"}
BAD = {"name": "2.4.1", "scope": {"service": "payments"}, "at": rfc3339(NOON - 120)}
HARMLESS = [
    Deploy(f"7.{n}", {"service": "gateway"}, rfc3339(NOON - 3400 + 3000 * n)) for n in (0, 1)
]
CHAIN = [("gateway", "checkout"), ("checkout", "payments"), ("payments", "db")]
ID = "5be1c0de" + "0" * 24
SUMMARY = (
    "Likely cause: payments 2.4.1, deployed at 11:58 UTC. Its errors are at 30%, against 1% for"
    " 2.4.0, since 12:00 UTC. Checkout and gateway fail with it."
)


@contextmanager
def two_workers(**web):
    """Each judges a monitor, and the second has the problems."""
    make = partial(Site, "shop", MONITORS, more=MORE, **web)
    with make() as a, make() as b:
        a.others, b.others, b.joined = [b.url], [a.url], Joined()
        a.views["errors"], b.views["timeouts"] = View("errors"), View("timeouts")
        yield a, b


@pytest.fixture
def pair():
    with two_workers() as both:
        yield both


def hold(pair, name, details, calls=(), deploys=(), **fields):
    records = [each.incident for each in details]
    services = [each.scopes[0]["service"] for each in records]
    for each in details:
        (pair[0].views | pair[1].views)[each.incident.monitor].held.append(each)
    record = problem(name, *records, **fields)
    pair[1].joined.held.append(ProblemDetail(record, records, list(deploys), services, list(calls)))


def hold_canary(pair, state="opened"):
    examples = [{"trace_id": "4bf92f3577b34da6a3ce929d0e0e4736"}]
    more = {"excess": 4100.0, "examples": examples, "labels": {"team": "money"}}
    details = [
        detail("pay", state, monitor="errors", scope=CANARY, **more),
        detail("check", state, NOON + 120, monitor="errors", scope={"service": "checkout"}),
        detail("gate", state, NOON + 300, monitor="timeouts", scope={"service": "gateway"}),
    ]
    deploys = [*HARMLESS, Deploy(**BAD)]
    hold(pair, ID, details, CHAIN, deploys, state=state, deploy=BAD, summary=SUMMARY)


def hold_one(pair, name, state="opened", start=NOON, **fields):
    part = detail(f"of-{name}", state, start, monitor="errors", scope={"service": name})
    hold(pair, name, [part], state=state, **fields)


def left_of(element):
    return element.bounding_box()["x"]


def test_any_worker_gives_the_problems_with_the_charts_of_all(pair):
    hold_canary(pair)
    hold_one(pair, "over", "resolved")
    hold_one(pair, "mild", start=NOON + 900, severity="warning")
    for site in pair:
        listed = [each["id"] for each in all_pages(site.url, "problems", limit=2)]
        assert listed == [ID, "mild", "over"]
        answer = get(site.url, "problems", state="resolved")
        assert (len(answer["problems"]), answer["open"], answer["critical"]) == (1, 2, 1)
        parts = get(site.url, "problem", id=ID[:8])["details"]
        assert [(each["id"], each["problem"]) for each in parts if each["chart"]] == [
            (name, ID) for name in ("pay", "check", "gate")
        ]
        assert get(site.url, "incident", id="pay")["labels"] == {"team": "money"}
        assert "tail --problems" in fetch(site.url, "/api/problem", id="other")[1]["error"]
    pair[0].views["errors"].held.clear()  # its judge has forgotten them
    parts = get(pair[0].url, "problem", id=ID)["details"]
    assert ["chart" in each for each in parts] == [False, False, True]


def test_without_the_worker_that_has_the_problems_nothing_is_called_well(pair):
    a, b = pair
    assert get(a.url, "status")["verdict"] == "ok"
    b.joined = None
    assert get(a.url, "status")["why"] == "no worker ready for problems"
    assert not get(a.url, "problems")["complete"]
    assert fetch(a.url, "/api/problem", id=ID)[0] == 503
    with Site("shop", MONITORS) as without:
        assert "`problems: true`" in fetch(without.url, "/api/problems")[1]["error"]


def test_the_page_leads_with_the_cause_the_timeline_and_the_calls(pair, visit):
    hold_canary(pair)
    hold_one(pair, "search", "resolved", NOON - 9000)
    tab = visit(pair[0].url)
    expect(tab.get_by_role("status")).to_contain_text("1 problem open now, 1 critical")
    expect(tab).to_have_title("(1) shop · Shiftwatch")
    card = tab.locator(".Open article")
    expect(card.locator("h3")).to_have_text("Likely cause: payments 2.4.1, deployed at 11:58 UTC.")
    rows = card.locator(".timeline > li:not(.axis)")
    expect(rows.locator("div:first-child b")).to_have_text(
        ["Deploy 7.0", "Deploy 7.1", "Deploy 2.4.1", "errors", "errors", "timeouts"]
    )
    expect(card.locator("li.blamed")).to_contain_text("2.4.1")
    expect(rows.first).to_contain_text("earlier")
    expect(card.locator(".figures b")).to_have_text(["30%", "4,100"])
    _, harmless, blamed = map(left_of, rows.last.locator("line").all())
    first, second, third = map(left_of, rows.locator("rect").all())
    minute = (third - first) / 5
    assert [blamed - harmless, first - blamed, second - first] == pytest.approx(
        [minute * 280 / 60, 2 * minute, 2 * minute], abs=2
    )
    noon = card.locator(".axis text", has_text="12:00").bounding_box()
    assert noon["x"] + noon["width"] / 2 == pytest.approx(first, abs=2)
    expect(card.locator(".service text")).to_have_text(["gateway", "checkout", "payments", "db"])
    expect(card.locator(".service.cause text")).to_have_text("payments")
    expect(card.locator(".service.well text")).to_have_text("db")
    expect(card.locator("code")).to_have_text("4bf92f3577b34da6a3ce929d0e0e4736")
    expect(tab.locator(".Recent .state")).to_have_text("Recovered")
    expect(tab.get_by_role("button", name="Not a fault")).to_have_count(0)


def test_from_a_problem_to_an_incident_and_back_by_the_address(pair, visit):
    hold_canary(pair)
    tab = visit(pair[0].url, timezone_id="Asia/Kolkata")
    tab.get_by_label("incident id").fill(ID[:8])
    tab.keyboard.press("Enter")
    expect(tab.locator(".incident canvas")).to_have_count(3)
    assert tab.url.endswith(f"#problem={ID[:8]}")
    tab.locator(".timeline a").first.click()
    card = tab.locator("article:has(.large)")
    expect(card.locator(".figures")).to_contain_text("4,100 more than usual")
    expect(card.locator(".label")).to_have_text("team=money")
    card.locator("code").click()
    held = pair[0].views["errors"].held
    held[0] = detail("pay", monitor="errors", excess=4200.0, examples=[{"trace_id": "newer"}])
    expect(card.locator(".figures")).to_contain_text("4,200")
    assert tab.evaluate("String(getSelection())") == "4bf92f3577b34da6a3ce929d0e0e4736"
    tab.get_by_text("Its problem").click()
    expect(visit(tab.url).locator(".incident canvas")).to_have_count(3)
    tab.get_by_label("Time zone").select_option("own")
    expect(tab.locator(".problem .headline")).to_contain_text(
        re.compile(r"deployed at 17:28 GMT\+5:30.*since 17:30 GMT\+5:30")
    )
    expect(tab.locator("li.blamed")).to_contain_text("at 17:28")
    tab.go_back()
    expect(card).to_be_visible()
    tab.get_by_text("All incidents").click()
    expect(tab.locator("article.incident")).to_have_count(3)
    tab.get_by_role("link", name="Problems").click()
    expect(tab.locator("article")).to_have_count(1)


def test_on_a_phone(pair, visit):
    hold_canary(pair)
    tab = visit(pair[1].url, color_scheme="dark", **PHONE)
    heading = tab.locator(".problem h3")
    expect(tab.locator(".timeline path")).to_have_count(3)
    assert fits_the_screen(tab) and heading.bounding_box()["y"] < 320
    assert tab.locator(".timeline > li > svg").first.bounding_box()["width"] > 280
    heading.locator("a").tap()
    expect(tab.locator(".incident canvas")).to_have_count(3)
    assert fits_the_screen(tab)


def test_a_large_problem_with_a_cycle_and_markup_stays_readable(pair, visit):
    names = [MARKUP, "long" * 200, *(f"service-{n}" for n in range(58))]
    odd = {"examples": [{MARKUP: MARKUP}], "labels": {"team": MARKUP * 3}, "unit": MARKUP}
    details = [
        detail(f"i{n}", start=NOON + n, monitor="errors", scope={"service": name}, **odd)
        for n, name in enumerate(names)
    ]
    calls = [(name, MARKUP) for name in names] + [(MARKUP, names[2]), (names[3], names[4])]
    hold(pair, "p", details, calls, [Deploy(MARKUP, {"service": MARKUP}, rfc3339(NOON))])
    tab = visit(pair[0].url, **PHONE)
    expect(tab.locator("h3")).to_contain_text(MARKUP)
    expect(tab.locator(".examples code")).to_have_text(MARKUP)
    expect(tab.get_by_text("And 52 more incidents")).to_be_visible()
    expect(tab.locator("figcaption")).to_contain_text("45 services not drawn")
    boxes = [each.bounding_box() for each in tab.locator(".service rect").all()]
    assert len({(box["x"], box["y"]) for box in boxes}) == 15 and fits_the_screen(tab)


def test_the_report_leads_with_problems(pair, visit, tmp_path):
    hold_canary(pair, "resolved")
    views, path = pair[0].views | pair[1].views, tmp_path / "report.html"
    write_incident_report(path, "spans.jsonl", views, problems=pair[1].joined.details())
    tab = visit(path.as_uri())
    expect(tab.locator("article").first).to_contain_text("Likely cause: payments 2.4.1")
    expect(tab.locator(".timeline path[d^=M]")).to_have_count(3)
    expect(tab.locator(".incident canvas")).to_have_count(3)
