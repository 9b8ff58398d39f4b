"""Marks from the page: who may, and what is sent."""

import json
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.bucketing.marks import MarkRecord
from shiftwatch_agents.web.page import marking
from tests.support.inner_worker import running
from tests.support.kafka import create_topic, free_port, produce
from tests.support.outages import OUTAGE, monitors_for, payments
from tests.support.services import rfc3339, serving
from tests.support.worker import write_config
from tests.web.screen import PHONE, fits_the_screen, signed_in
from tests.web.served import TOKEN, Site, fetch
from tests.web.streams import MARKUP
from tests.web.test_problems import ID, MONITORS, hold_canary, hold_one, two_workers
from tests.web.views import NOON

ALL = {"pay": "errors", "check": "errors", "gate": "timeouts"}
HEADERS = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}


@pytest.fixture
def pair(monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", TOKEN)
    with two_workers(token_env="PAGE_TOKEN") as both:
        hold_canary(both)
        yield both


@pytest.fixture
def sent(monkeypatch):
    """In place of Kafka. The last test has the real one."""

    async def send_mark(_, incidents, mark):
        marks.append((incidents, mark))

    marks = []
    monkeypatch.setattr(marking, "send_mark", send_mark)
    return marks


def mark(site, id_, verdict, headers=HEADERS):
    body = json.dumps({"id": id_, "mark": verdict}).encode()
    return fetch(site.url, "/api/marks", headers, "POST", body)


def test_a_mark_goes_to_the_incidents_that_it_can_change(pair, sent, monkeypatch):
    a, _ = pair
    hold_one(pair, "over", "resolved")
    assert mark(a, ID[:8], "new-normal") == (200, {"incidents": list(ALL)})
    assert mark(a, "gate", "not-a-fault")[0] == mark(a, "over", "not-a-fault")[0] == 200
    for id_, verdict, status, words in [
        ("over", "new-normal", 409, "is not open"),
        ("gate", "take-back", 409, "has no mark"),
        ("unknown", "not-a-fault", 404, "unknown"),
        ("gate", "fine", 400, "not-a-fault, new-normal, take-back"),
    ]:
        answer = mark(a, id_, verdict)
        assert answer[0] == status and words in answer[1]["error"]
    assert [incidents for incidents, _ in sent] == [
        ALL,
        {"gate": "timeouts"},
        {"of-over": "errors"},
    ]

    async def fail(*_):
        raise ShiftwatchError("Kafka does not answer.")

    monkeypatch.setattr(marking, "send_mark", fail)
    assert mark(a, "gate", "new-normal") == (503, {"error": "Kafka does not answer."})


def test_marking_needs_a_token_that_is_set_and_given(pair, sent):
    assert mark(pair[0], ID, "not-a-fault", HEADERS | {"Authorization": "Bearer x"})[0] == 401
    assert mark(pair[0], ID, "not-a-fault", HEADERS | {"Content-Type": "text/plain"})[0] == 415
    assert mark(pair[0], ID, "not-a-fault", HEADERS | {"Sec-Fetch-Site": "same-site"})[0] == 403
    with Site("shop", MONITORS) as open_to_all:
        status, body = mark(open_to_all, ID, "not-a-fault")
    assert status == 403 and "web.token_env" in body["error"] and not sent


def test_another_site_cannot_mark_even_if_a_proxy_adds_the_token(pair, sent, browser, tmp_path):
    url = pair[0].url
    (tmp_path / "index.html").write_text(f'<iframe src="{url}" width=1200 height=700></iframe>')
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with (
        serving(ThreadingHTTPServer(("127.0.0.1", 0), handler)) as other,
        browser.new_context(extra_http_headers={"Authorization": f"Bearer {TOKEN}"}) as context,
    ):
        (tab := context.new_page()).goto(f"http://127.0.0.1:{other.server_port}")
        expect(tab.frame_locator("iframe").locator(".problem h3")).to_be_visible()
        expect(tab.frame_locator("iframe").get_by_text("Not a fault", exact=True)).to_be_hidden()
        tries = """([url, body]) => Promise.allSettled(["cors", "no-cors"].map((mode) =>
            fetch(url, {method: "POST", mode, body, headers: {"Content-Type": "application/json"}})
        )).then(() => null)"""
        request = [f"{url}/api/marks", json.dumps({"id": ID, "mark": "not-a-fault"})]
        tab.evaluate(tries, request)
        assert not sent
        tab.goto(url)
        tab.evaluate(tries, request)
        assert sent


def test_on_a_phone_a_problem_is_marked_and_taken_back(pair, sent, visit):
    a, b = pair
    hold_one(pair, "over", "resolved")
    tab = signed_in(visit(a.url, **PHONE))
    expect(tab.locator(".Recent").get_by_role("button")).to_have_text(["Not a fault"])
    tab.once("dialog", lambda question: question.dismiss())
    tab.get_by_role("button", name="New normal").tap()
    tab.on("dialog", lambda question: question.accept())
    tab.locator(".Open").get_by_role("button", name="Not a fault").tap()
    tab.get_by_text("See the marks").tap()
    expect(tab.get_by_text("No mark is in force.")).to_be_visible()
    assert sent == [(ALL, "not-a-fault")]

    for n, (id_, monitor) in enumerate(ALL.items()):
        made = MarkRecord(id_, "not-a-fault", rfc3339(NOON + n), monitor, MARKUP)
        (a.views | b.views)[monitor].marks.append(made)
    first = tab.locator("#marks li").first
    expect(tab.locator("#marks li")).to_have_count(3)
    expect(first).to_contain_text(f"Not a fault · 2023-11-15 12:00:02 UTC · gate{MARKUP}")
    assert fits_the_screen(tab)
    for label in ("Take back", "Take back for its whole problem"):
        with tab.expect_response(lambda response: response.request.method == "POST"):
            first.get_by_role("button", name=label, exact=True).tap()
    assert sent[1:] == [({"gate": "timeouts"}, "take-back"), (ALL, "take-back")]
    expect(tab.locator("#marks h2")).to_contain_text("Taken back.")


def test_a_real_worker_resolves_lists_and_forgets(brokers, name, tmp_path, visit, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", TOKEN)
    create_topic(brokers, name, 1)
    produce(brokers, name, payments(range(OUTAGE.start - 60, OUTAGE.start + 8)))
    web = {"port": free_port(), "token_env": "PAGE_TOKEN"}
    monitors = {"failures": monitors_for(name)["failures"] | {"key": []}}
    with running(write_config(tmp_path, brokers, name, monitors, web=web)) as worker:
        worker.judged(OUTAGE.start + 6)
        tab = signed_in(visit(f"http://127.0.0.1:{web['port']}"))
        tab.on("dialog", lambda question: question.accept())
        tab.locator(".Open").get_by_role("button", name="Not a fault").click()
        expect(tab.locator(".Recent .state")).to_have_text("Not a fault")
        tab.get_by_role("link", name="Marks", exact=True).click()
        expect(tab.locator("#marks li")).to_contain_text("bank east")
        tab.get_by_role("button", name="Take back").click()
        expect(tab.get_by_text("No mark is in force.")).to_be_visible()
