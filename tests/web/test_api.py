import random
import unicodedata

import msgspec
import numpy as np
import pytest
from confluent_kafka import Producer

from shiftwatch import Change, ShiftwatchError
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.tracking.outputs import change_record
from shiftwatch_agents.web.page import recent_changes
from shiftwatch_agents.web.page.guard import Guard
from shiftwatch_agents.web.page.search import first_matches
from tests.support.kafka import create_topic, produce, wait_until
from tests.web.served import Site, all_pages, fetch, get
from tests.web.streams import MARKUP, START, events, monitor, steps

ODD_KEYS = [MARKUP, "", "..", "a/b", "a b+c", "東京", "0x41", "\n"]


@pytest.fixture
def pair(request, monkeypatch):
    """Two workers of one app. A test's parameter is their web settings."""
    monkeypatch.setenv("PAGE_TOKEN", "s3cret")
    settings = getattr(request, "param", {})
    with Site("shop", [monitor()], **settings) as a, Site("shop", [monitor()], **settings) as b:
        a.others, b.others = [b.url], [a.url]
        yield a, b


@pytest.fixture
def site(brokers, name, monkeypatch):
    monkeypatch.setattr(recent_changes, "_FRESH_SECONDS", 0)
    create_topic(brokers, f"{name}.changes", 1)
    with Site(name, [monitor(), monitor("level", "n")], brokers) as site:
        yield site


def change(key, after=0.5, name="m"):
    return change_record(monitor(name=name), key, Change(9, 5, 0, after, "up"), False, START, START)


def test_any_worker_answers_for_any_key(pair):
    a, b = pair
    b.track("m", steps("rate", [*ODD_KEYS, b"\xff\x00"]), partition=1)
    for key in [*ODD_KEYS, "0xff00"]:
        found = get(a.url, "key", monitor="m", key=key)
        assert found == get(b.url, "key", monitor="m", key=key)
        assert (found["key"], found["events"], found["warming_up"]) == (key, 2000, False)
        assert found["low"] < found["estimate"] < found["high"] and found["estimate"] > 0.4
        (line,) = found["history"]["lines"]
        assert min(line["estimate"]) < 0.1 and line["estimate"][-1] == found["estimate"]
    assert fetch(a.url, "/api/key", monitor="m", key="nobody")[0] == 404


def test_pages_of_keys_span_workers_and_partitions(pair):
    a, b = pair
    keys = [f"Shop{n}" for n in range(100)] + ["hop1", "", "zz"]
    for part, (site, partition) in enumerate([(a, 0), (a, 1), (b, 0), (b, 1)]):
        site.track("m", events(keys[part::4], np.zeros(len(keys[part::4]))), partition)
    a.track("m", steps("rate", [keys[4]]))

    def listed(**query):
        return [found["key"] for found in all_pages(b.url, "keys", monitor="m", **query)]

    assert listed(limit=7) == listed(limit=500) == sorted(keys)
    assert listed(limit=1, search="hop1") == ["hop1", *sorted(k for k in keys if "Shop1" in k)]
    assert listed(limit=1, search="hop1 ") == listed(search="hop1")
    assert listed(search="SHOP99") == ["Shop99"]
    assert listed(limit=9, warming_up="true") == sorted(set(keys) - {keys[4]})
    assert listed(search="Shop4", warming_up="true") == [f"Shop4{n}" for n in range(10)]
    (counts,) = get(a.url, "status")["monitors"]
    assert (counts["keys"], counts["warming_up"], counts["events"]) == (103, 102, 2103)


def test_the_search_agrees_with_python():
    choose = random.Random(0)

    def word(longest):
        return bytes(choose.choices(b"aAb[{\xff", k=choose.randint(0, longest)))

    for _ in range(200):
        keys, part, after = list({word(5) for _ in range(60)}), word(2), word(2)
        matches = sorted(key for key in keys if part.lower() in key.lower())
        assert first_matches(StringColumn.of(keys), part, None, 5) == matches[:5]
        assert (
            first_matches(StringColumn.of(keys), part, after, 5)
            == [k for k in matches if k > after][:5]
        )


def test_the_search_folds_every_script_as_python_does():
    choose = random.Random(0)

    def word(longest):
        return "".join(choose.choices("sSßẞüÜu\u0308ΐςΣЖж東한𐐀𐐨😀", k=choose.randint(0, longest)))

    def folded(text):
        return "".join(unicodedata.normalize("NFD", each.casefold()) for each in text)

    for _ in range(200):
        keys, part = list({word(5) for _ in range(60)}), word(2)
        matches = sorted(key.encode() for key in keys if folded(part) in folded(key))
        assert first_matches(StringColumn.of(keys), part.encode(), None, 60) == matches


def test_a_missing_worker_is_named_and_its_keys_are_not_denied(pair):
    a, b = pair
    a.track("m", steps("rate", ["here"]))
    b.is_ready = False
    assert get(a.url, "status")["ready"] == 1
    assert fetch(a.url, "/api/key", monitor="m", key="there")[0] == 503
    b.__exit__()
    status = get(a.url, "status")
    assert (status["workers"], status["ready"], status["unreachable"]) == (2, 1, [b.url])
    assert fetch(a.url, "/api/key", monitor="m", key="there")[0] == 503
    assert get(a.url, "key", monitor="m", key="here")["events"] == 2000
    assert not get(a.url, "keys", monitor="m")["complete"]


def test_an_address_that_leads_to_the_wrong_worker_counts_nothing(pair):
    a, _ = pair
    a.track("m", steps("rate", ["here"]))
    with Site("other-app", [monitor()]) as stranger:
        stranger.track("m", steps("rate", ["theirs"]))
        a.others = [a.url, stranger.url]
        status = get(a.url, "status")
    assert (status["monitors"][0]["keys"], status["unreachable"]) == (1, a.others)


@pytest.mark.parametrize("pair", [{"host": "0.0.0.0", "token_env": "PAGE_TOKEN"}], indirect=True)
def test_the_token_guards_every_route_and_goes_to_peers(pair):
    a, b = pair
    b.track("m", steps("rate", ["private"]))
    for given in ("", "Bearer", "Bearer s3cre", "Basic s3cret", "Bearer s3crét"):
        headers = {"Authorization": given}
        for route in ("/", "/api/status", "/api/changes", "/api/keys", "/api/key"):
            status, body = fetch(b.url, route, headers, monitor="m", token="s3cret")
            assert status == 401 and "s3cret" not in str(body) and "private" not in str(body)
        assert fetch(b.url, "/peer", headers, "POST")[0] == 401
    headers = {"Authorization": "Bearer s3cret", "Host": "worker.example"}
    assert get(a.url, "key", headers=headers, monitor="m", key="private")["events"] == 2000


def test_a_token_that_no_header_can_carry_is_refused_at_the_start(pair):
    with pytest.raises(ShiftwatchError, match="one line of ASCII"):
        Guard(pair[0].config.web, "two\nlines")


@pytest.mark.parametrize(
    "pair",
    [{"advertise": "http://mine.example:6066"}, {"public_url": "https://mine.example/a"}],
    indirect=True,
)
def test_on_loopback_only_its_own_names_are_answered(pair):
    url = pair[0].url
    for route in ("/", "/api/status"):
        for host in ("localhost:1", "127.0.0.1", "[::1]:6066", "LOCALHOST", "mine.example"):
            assert fetch(url, route, {"Host": host})[0] == 200
        for host in ("site.example", "localhost.example", "127.0.0.1.example", "[", ""):
            assert fetch(url, route, {"Host": host})[0] == 403


def test_bad_requests_are_told_why(pair):
    url = pair[0].url
    for route, query, status, words in [
        ("keys", {}, 400, "missing required field `monitor`"),
        ("keys", {"monitor": "M"}, 404, "Did you mean 'm'?"),
        ("keys", {"monitor": "m", "limit": 501}, 400, "<= 500"),
        ("keys", {"monitor": "m", "cursor": "k1"}, 400, "cursor"),
        ("keys", {"monitor": "m", "q": "x"}, 400, "The parameters: monitor, search"),
        ("key", {"monitor": "m", "key": b"\xff"}, 404, "no events"),
        ("changes", {"limit": "many"}, 400, "limit"),
        ("changes", {"order": "oldest"}, 400, "order"),
        ("monitors", {}, 404, "/api/status"),
    ]:
        answer = fetch(url, f"/api/{route}", **query)
        assert answer[0] == status and words in answer[1]["error"]
    assert fetch(url, "/api/keys", method="POST")[0] == 405
    assert fetch(url, "/peer", method="POST")[0] == 400


def test_changes_are_paged_filtered_and_ranked(site):
    assert get(site.url, "changes") == {"changes": [], "next": None, "total": 0, "complete": True}
    rates = [change(key, after) for key, after in [("a", 0.2), (MARKUP, 0.9), ("", 0.4)]]
    levels = [change("c", 700, "n"), change("d", 800, "n")]
    site.publish(rates + levels)
    first = get(site.url, "changes", limit=2)
    assert first["changes"] == msgspec.to_builtins(levels[::-1])
    site.publish([change("new", 0.1)])

    def listed(**query):
        return [found["key"] for found in all_pages(site.url, "changes", limit=2, **query)]

    later = get(site.url, "changes", cursor=first["next"])["changes"]
    assert [found["key"] for found in later] == ["", MARKUP, "a"]
    assert listed(order="largest") == [MARKUP, "d", "", "c", "a", "new"]
    assert listed(monitor="n") == ["d", "c"]
    assert listed(monitor="m", key="") == [""]


def test_aborted_and_foreign_records_are_no_changes(site, brokers):
    topic = site.config.changes_topic
    produce(brokers, topic, [b"\xff", None, {"hello": 1}])
    producer = Producer({"bootstrap.servers": brokers, "transactional.id": topic})
    producer.init_transactions()
    for key in ("aborted", "committed"):
        producer.begin_transaction()
        producer.produce(topic, msgspec.json.encode(change(key)))
        producer.flush()
        assert not get(site.url, "changes")["changes"]
        producer.abort_transaction() if key == "aborted" else producer.commit_transaction()
    changes = wait_until(lambda: get(site.url, "changes")["changes"])
    assert [found["key"] for found in changes] == ["committed"]


def test_only_the_latest_changes_are_held(site):
    site.publish([change("old")] * 15_000 + [change("new")] * recent_changes.MOST_CHANGES)
    page = get(site.url, "changes", key="new")
    assert (page["total"], page["complete"]) == (recent_changes.MOST_CHANGES, False)
    assert not get(site.url, "changes", key="old")["changes"]


def test_a_topic_that_cannot_be_read_is_said_so_and_tried_again(brokers, name, monkeypatch):
    monkeypatch.setattr(recent_changes, "_FRESH_SECONDS", 0)
    with Site(name, [monitor()], brokers) as site:
        with monkeypatch.context() as hurried:
            hurried.setattr(recent_changes, "_PATIENCE_SECONDS", 0.3)
            status, body = fetch(site.url, "/api/changes")
        assert status == 503 and f"Cannot read {name}.changes" in body["error"]
        create_topic(brokers, f"{name}.changes", 1)
        site.publish([change("a")])
        assert get(site.url, "changes")["total"] == 1
