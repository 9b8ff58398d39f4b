import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import load_config

CONFIG = """\
app: shop
kafka:
  brokers: localhost:9092
web:
  port: 6066
monitors:
  failures:
    topic: payments
    kind: rate
    value: status
    match: {in: [declined, error]}
    key: merchant
    time: created_at
    method: auto
    options: {min_change: 0.02, direction: up}
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "shop.yml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "shop.yml")

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_config_as_any_editor_saves_it(load, encoding, line_end):
    config = load(CONFIG.replace("\n", line_end), encoding)
    assert (config.changes_topic, config.web.host) == ("shop.changes", "127.0.0.1")
    assert config.monitors[0].fields == ["status", "merchant", "created_at"]


def test_words_that_yaml_would_misread_stay_text(load):
    config = load(CONFIG.replace("[declined, error]", "[NO, 007, 1:30, 2024-01-01, on, 500]"))
    assert config.monitors[0].match.among == ["NO", "007", "1:30", "2024-01-01", "on", 500]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value:", "vaule:", r"line 10.*no setting 'vaule'.*'value'"),
        ("kind: rate", "kind: ratio", r"'failures'.*ratio.*rate"),
        ("    kind: rate\n", "", "`kind` is missing"),
        ("    topic: payments\n", "", "`topic` is missing"),
        ("app: shop\n", "", "`app` is missing"),
        ("app: shop", "app: my shop", "only letters"),
        ("port: 6066", "port: many", "line 5.*whole number"),
        ("  port", "\tport", "spaces, not tabs"),
        ("key: merchant", "key:", "`key` has no value"),
        ("key: merchant", "key: a\n    key: b", "also given on line 12"),
        ("method: auto", "method: iqpres", "iqpres.*auto"),
        ("min_change", "min_chnage", "min_chnage.*min_change"),
        ("direction: up", "false_alarm_every: monthly", "span of time"),
        ("in: [declined, error]", "min: 5, max: 1", "nothing could match"),
        ("kind: rate", "kind: rate\n    expire_after: 30", "such as 90s"),
        ("kind: rate", "kind: rate\n    incidents: {max_wait: 5}", "`max_wait` must be a span"),
        ("topic: payments", "topic: shop.rejected", "own rejects"),
    ],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(ShiftwatchError, match=message):
        load(CONFIG.replace(old, new))


def test_an_app_takes_a_thousand_monitors(load):
    more = [f"  m{n}: {{topic: t, kind: volume}}\n" for n in range(1000)]
    assert len(load(CONFIG + "".join(more[1:])).monitors) == 1000
    with pytest.raises(ShiftwatchError, match=r"1,001 monitors.*at most 1,000"):
        load(CONFIG + "".join(more))


def test_a_bucket_waits_longer_than_merge_wait_only_if_that_is_not_given(load):
    assert load(CONFIG).worker.default_max_wait == 600_000_000
    assert load(CONFIG + "worker: {merge_wait: 2s}").worker.default_max_wait == 0


@pytest.mark.parametrize(
    ("old", "new", "keeps_state"),
    [
        ("min_change: 0.02", "min_change: 0.1, false_alarm_every: 30d", True),
        ("    method: auto\n", "    silence: true\n", True),
        ("[declined, error]", "[declined]", False),
        ("value: status", "value: state", False),
        ("key: merchant", "key: country", False),
        ("auto\n    options: {min_change: 0.02, direction: up}", "slwe", False),
    ],
)
def test_state_is_kept_only_while_it_means_the_same(load, old, new, keeps_state):
    before, after = (load(text).monitors[0] for text in (CONFIG, CONFIG.replace(old, new)))
    assert (before.fingerprint == after.fingerprint) == keeps_state
