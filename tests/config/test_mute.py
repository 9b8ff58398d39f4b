from datetime import datetime

import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import load_config
from tests.support.services import incident

CONFIG = """\
app: shop
monitors:
  failures: {topic: payments, kind: rate, key: shop, incidents: {by: [country, version]}}
  orders: {topic: payments, kind: volume}
  refunds: {topic: payments, kind: rate}
"""


@pytest.fixture
def load(tmp_path):
    def with_lines(lines):
        (tmp_path / "shop.yml").write_text(CONFIG + lines)
        return load_config(tmp_path / "shop.yml")

    return with_lines


BERLIN = "timezone: Europe/Berlin"


@pytest.mark.parametrize(
    ("mute", "inside", "outside"),
    [
        ("until: 2025-03-01 22:00", ["2020-01-01 00:00", "03-01 21:59"], ["03-01 22:00"]),
        (f"from: 2025-03-01, until: 2025-03-02, {BERLIN}", ["02-28 23:00"], ["03-01 23:00"]),
        (f"until: 2025-03-01T22:00:00-05:00, {BERLIN}", ["03-02 02:59"], ["03-02 03:00"]),
        ("days: [sat, Sunday]", ["03-01 00:00", "03-02 23:59"], ["02-28 23:59", "03-03 00:00"]),
        ("days: fri-mon", ["02-28 12:00", "03-03 12:00"], ["03-04 12:00"]),
        ("days: fri, hours: 22:00-6:00", ["02-28 22:00", "03-01 05:59"], ["02-28 05:00"]),
        ("days: fri, hours: 22:00-6:00", [], ["03-01 06:00", "03-01 22:00"]),
        (f"hours: 09:00-10:00, {BERLIN}", ["03-29 08:30", "03-30 07:30"], ["03-30 08:30"]),
        ("hours: 23:00-24:00, until: 2025-03-02", ["03-01 23:59"], ["03-01 00:00", "03-02 23:30"]),
    ],
)  # fmt: skip
def test_when_a_mute_holds(load, mute, inside, outside):
    config = load(f"mute: [{{{mute}}}]")
    for text in inside + outside:
        time = datetime.fromisoformat(f"2025-{text}Z"[-17:]).timestamp()
        assert config.is_muted(incident("a"), time) == (text in inside), text


def test_a_scope_is_muted_only_if_all_of_the_incident_lies_in_it(load):
    config = load(
        "mute: [{days: mon-sun, monitor: failures, scope: {country: [NO, DE], version: 2.10}}]"
    )
    inside = {"country": "NO", "version": "2.10"}

    def is_muted(*scopes, monitor="failures"):
        return config.is_muted(incident("a", monitor=monitor, scopes=list(scopes)), 0)

    assert is_muted(inside) and is_muted(inside | {"shop": "s1"}, inside | {"country": "DE"})
    assert not is_muted({}) and not is_muted({"country": "NO"})
    assert not is_muted(inside, inside | {"country": "FR"})
    assert not is_muted(inside, monitor="orders")


def test_a_surge_of_rejected_records_can_be_muted(load):
    config = load("mute: [{days: mon-sun, scope: {records: rejected}}]")
    assert config.is_muted(incident("a", scope={"records": "rejected"}), 0)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("mute: [{scope: {country: DE}}]", "mute 1: It would never end"),
        ("mute: [{days: sat}, {until: tomorrow}]", "mute 2: `until` must be a time"),
        ("mute: [{from: 2025-03-02, until: 2025-03-01}]", "later than `from`"),
        ("mute: [{days: weekend}]", "such as .sat, sun."),
        ("mute: [{days: []}]", "line 6"),
        ("mute: [{hours: 9-17}]", "such as 22:00-06:00"),
        ("mute: [{hours: 09:00-09:00}]", "such as 22:00-06:00"),
        ("mute: [{hours: 09:00-25:00}]", "such as 22:00-06:00"),
        ("mute: [{days: sat, timezone: Berlin}]", "no time zone"),
        ("mute: [{days: sat, monitor: failure}]", "Did you mean 'failures'"),
        ("mute: [{days: sat, monitor: refunds}]", "No monitor 'refunds' has incidents"),
        ("mute: [{days: sat, scope: {contry: DE}}]", "Did you mean 'country'"),
        ("mute: [{days: sat, monitor: orders, scope: {country: DE}}]", "can name 'country'"),
        ("mute: [{day: sat}]", "no setting 'day'.*'days'"),
        ("web: {public_url: 'https://me:secret@page.example'}", "without a login"),
        ("web: {public_url: page.example}", "must be a URL"),
    ],
)
def test_a_mistake_is_named(load, lines, message):
    with pytest.raises(ShiftwatchError, match=message):
        load(lines)


def test_a_link_needs_an_address(load):
    assert load("").web.link_to("a") is None
    assert load("web: {advertise: 'http://w:1/'}").web.link_to("a") == "http://w:1/#incident=a"
    both = load("web: {advertise: 'http://w:1', public_url: 'https://page.example/x'}")
    assert both.web.link_to("a|>") == "https://page.example/x/#incident=a%7C%3E"
