import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.kafka import create_topic, wait_until
from tests.support.services import record, rfc3339
from tests.web.screen import PHONE, fits_the_screen, is_dark, painted, shows_the_small_categories
from tests.web.served import Site
from tests.web.streams import MARKUP, crowded_mix, events, monitor, steps

MONITORS = [monitor("rate", "failures"), monitor("mix", "<b>errors"), monitor("level", "latency")]


@pytest.fixture
def site(brokers, name):
    create_topic(brokers, f"{name}.changes", 1)
    with Site(name, MONITORS, brokers) as site:
        yield site


@pytest.fixture
def busy(site):
    """Each monitor's key of markup has changed, and a mix's category is markup too."""
    for each in MONITORS:
        site.publish(site.track(each.name, steps(each.kind.name, [MARKUP])))
    site.track("failures", events([f"shop-{n}" for n in range(45)], np.zeros(45)), partition=1)
    return site


def test_changes_arrive_as_sentences_without_a_reload(site, visit):
    tab = visit(site.url)
    expect(tab.get_by_text("No changes so far.")).to_be_visible()
    expect(tab.locator("#health")).to_have_text("1 worker ready, caught up")
    (change,) = site.track("failures", steps("rate", [MARKUP]))
    site.publish([change])
    expect(tab.locator(".sentence")).to_have_text(change.summary)
    expect(tab.locator("article h3")).to_have_text(f"failures · {MARKUP}")

    site.__exit__()
    expect(tab.get_by_role("alert").first).to_contain_text("does not answer")
    expect(tab.locator(".sentence")).to_have_text(change.summary)


def test_a_change_leads_to_its_chart_by_keyboard_alone(busy, visit):
    tab = visit(busy.url)
    expect(tab.locator("article canvas")).to_have_count(3)
    wanted = tab.locator("a.change", has_text="latency").first
    for _ in range(20):
        tab.keyboard.press("Tab")
        if wanted.evaluate("link => link === document.activeElement"):
            break
    tab.keyboard.press("Enter")
    expect(tab.locator(".plot.large")).to_be_focused()
    card, readout = tab.locator("article"), tab.locator(".readout")
    expect(readout).to_contain_text(f"latency for {MARKUP} rose from")
    line, alarm = painted(card, "line0"), painted(card, "up")
    assert line[0] < 0.1 and line[-1] > 0.9 and 0.45 < alarm[0] <= alarm[-1] < 0.6

    tab.keyboard.press("End")
    expect(readout).to_have_text(re.compile(r"^2023-11-14 22:46:39 UTC: 1[34][\d.]+ \(.* to .*\)$"))
    tab.keyboard.press("+")
    assert not painted(card, "up")
    tab.keyboard.press("Shift+ArrowLeft")
    expect(readout).to_have_text(re.compile(r"UTC: [\d.]+( \(.*\))? latency for .* rose from"))
    assert painted(card, "up")
    tab.go_back()
    expect(tab.locator("article canvas")).to_have_count(3)


def test_search_pages_and_says_which_keys_are_warming_up(busy, visit):
    tab = visit(f"{busy.url}/#monitor=failures")
    rows = tab.locator("tbody tr")
    expect(tab.locator("#monitors [aria-current]")).to_contain_text("46 keys (45 warming up)")
    expect(rows.first).not_to_contain_text("warming up")
    tab.get_by_label("Only those warming up").check()
    expect(rows.first).to_contain_text(re.compile("shop-0.*warming up"))
    tab.locator("#keys").get_by_role("button", name="Next").click()
    expect(rows.first).to_contain_text("shop-27")
    tab.get_by_label("Only those warming up").uncheck()

    search = tab.get_by_role("searchbox")
    search.fill("nobody")
    expect(tab.get_by_text("No key matches.")).to_be_visible()
    search.fill("<IMG")
    search.press("Enter")
    expect(tab.locator("article:has(.large) h3")).to_have_text(f"failures · {MARKUP}")
    tab.reload()
    expect(tab.locator("article:has(.large) h3")).to_have_text(f"failures · {MARKUP}")


def test_a_search_its_filter_and_its_page_are_shared_and_gone_back_to(busy, visit):
    tab = visit(f"{busy.url}/#monitor=failures")
    tab.get_by_role("searchbox").press_sequentially("shop", delay=120)
    expect(tab.locator("#keys-title")).to_have_text("Keys that contain “shop”")
    tab.get_by_label("Only those warming up").check()
    tab.locator("#keys").get_by_role("button", name="Next").click()

    def shows_it(shown):
        expect(shown.locator("tbody tr").first).to_contain_text("shop-27")
        expect(shown.get_by_role("searchbox")).to_have_value("shop")
        expect(shown.get_by_label("Only those warming up")).to_be_checked()

    shows_it(tab)
    shows_it(other := visit(tab.url))
    other.locator("#keys").get_by_role("button", name="Previous").click()
    expect(other.locator("tbody tr").first).to_contain_text("shop-0")
    tab.get_by_role("link", name="shop-27").click()
    expect(tab.locator(".plot.large")).to_be_focused()
    tab.go_back()
    shows_it(tab)
    for _ in range(3):
        tab.go_back()
    expect(tab.get_by_role("searchbox")).to_have_value("")
    assert tab.url.endswith("#monitor=failures")


def test_a_search_finds_what_a_person_means(site, visit):
    keys = ["0xff12-text", b"\xff", "MÜNCHEN", "Straße", "ΟΔΟΣ", "zu\u0308rich", "a b ", "other"]
    site.track("failures", events(keys, np.zeros(len(keys))))
    tab = visit(f"{site.url}/#monitor=failures")
    for typed, found in [
        ("0xff", ["0xff", "0xff12-text"]),
        ("münchen", ["MÜNCHEN"]),
        ("STRASSE", ["Straße"]),
        (" 0xFF12 ", ["0xff12-text"]),
        ("οδος", ["ΟΔΟΣ"]),
        ("ZÜRICH ", ["zu\u0308rich"]),
        ("a b ", ["a b "]),
    ]:
        tab.get_by_role("searchbox").fill(typed)
        expect(tab.locator("td a")).to_have_text(found)


def test_latest_first_holds_over_pages(site, visit):
    minutes = [*range(0, 120, 2), *range(1, 120, 2)]  # two partitions' backlogs
    site.publish(
        record(n, detected_at=rfc3339(60 * n), summary=f"Change {n}.", evidence={}) for n in minutes
    )
    tab = visit(f"{site.url}/#view=changes")
    for first in (119, 69):
        sentences = [f"Change {n}." for n in range(first, first - 50, -1)]
        expect(tab.locator(".sentence")).to_have_text(sentences)
        tab.locator("#changes-pager").get_by_role("button", name="Next").click()
    tab.reload()
    expect(tab.locator(".sentence")).to_have_text([f"Change {n}." for n in range(19, -1, -1)])


def test_of_many_categories_those_that_moved_are_drawn(site, visit):
    site.publish(site.track("<b>errors", crowded_mix()))
    tab = visit(f"{site.url}/#monitor=<b>errors&key=k")
    shows_the_small_categories(tab)


def test_on_a_phone_in_the_dark(busy, visit):
    busy.publish(busy.track("failures", steps("rate", ["\u202e" + "long" * 40])))
    tab = visit(busy.url, color_scheme="dark", **PHONE)
    expect(tab.locator("article canvas")).to_have_count(4)
    expect(tab.locator("#changes")).to_contain_text("for \\u202elong")
    assert is_dark(tab) and fits_the_screen(tab)
    tab.locator("a.change", has_text="<b>errors").first.tap()
    expect(tab.locator(".plot.large")).to_be_in_viewport()
    expect(tab.locator(".swatch").first).to_contain_text(MARKUP)
    tab.emulate_media(color_scheme="light")
    wait_until(lambda: painted(tab.locator("article"), "line0"))
    assert not is_dark(tab) and fits_the_screen(tab)


def test_after_a_restart_the_chart_is_drawn_from_the_changes(busy, visit):
    with Site(busy.config.app, MONITORS, busy.config.kafka.brokers) as fresh:
        tab = visit(f"{fresh.url}/#monitor=latency")
        expect(tab.locator(".readout")).to_contain_text("only joins the reported changes")
        assert painted(tab.locator("article"), "up")


def test_a_key_without_a_history_gets_one_by_being_looked_at(site, visit):
    site.track("failures", events([*range(600), *["late"] * 100], np.zeros(700)))
    tab = visit(f"{site.url}/#monitor=failures&key=late")
    expect(tab.locator(".readout")).to_contain_text("were not recorded")
    assert painted(tab.locator("article"), "line0")


def test_it_asks_for_the_token(site, visit, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", "s3cret")
    with Site(site.config.app, MONITORS, site.config.kafka.brokers, token_env="PAGE_TOKEN") as shut:
        tab = visit(shut.url)
        for token, outcome in [("wröng", "That is not the token."), ("s3cret", "1 worker ready")]:
            tab.get_by_label("asks for its token").fill(token)
            tab.keyboard.press("Enter")
            expect(tab.get_by_text(outcome)).to_be_visible()
        tab.reload()
        expect(tab.get_by_text("No changes so far.")).to_be_visible()
