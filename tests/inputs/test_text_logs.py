"""Access logs, logfmt and patterns, on a topic and in a file."""

import json
import random
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from shiftwatch_agents.config import load_config
from tests.inputs.files.samples import changes, from_file, replay
from tests.support.engine import from_topic, listed, monitor

EXAMPLES = load_config(Path(__file__).parents[2] / "configs" / "logs.yml").monitors
COMMON = '10.0.0.1 - ann [03/Mar/2025:00:16:39 +0000] "GET /a?b=1 HTTP/1.1" 502 -'
COMBINED = f'{COMMON} "-" "curl \\"8\\" \\xC3\\xA9"'
MOMENT = 1_740_960_999_000_000


def field(line, name, **settings):
    watching = monitor(kind="mix", value=name, time=None, **settings)
    [found] = from_topic([watching], [line.encode()])
    return found.rejections[0].reason if found.rejections else listed(found)[0][1]


def access_log():
    dice, lines = random.Random(1), []
    for n in range(1500):
        failed = dice.random() < (0.01 if n < 1000 else 0.3)
        time = f"{datetime(2025, 3, 3) + timedelta(seconds=n):%d/%b/%Y:%H:%M:%S} +0000"
        rest = (
            '502 0 "-" "curl/8" 0.021 0.001, 0.020' if failed else '200 5 "-" "curl/8" 0.004 0.004'
        )
        lines.append(f'10.0.0.{n % 9} - - [{time}] "GET /a HTTP/1.1" {rest}\n')
    return "".join(lines)


@pytest.mark.parametrize(
    "flags",
    [
        ["--value", "status", "--time", "time"],
        ["--value", "7", "--separator", "space", "--header", "0"],
    ],
)
def test_retried_requests_count(flags):
    result = replay(access_log(), *flags, "--match", ">=500", "--json")
    [change] = map(json.loads, result.stdout.splitlines())
    assert change["direction"] == "up" and "Skipped" not in result.stderr


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        (COMMON, "remote_addr", "10.0.0.1"), (COMMON, "remote_user", "ann"), (COMMON, "bytes", "0"),
        (COMMON, "method", "GET"), (COMMON, "path", "/a"), (COMMON, "query", "b=1"),
        (COMMON, "protocol", "HTTP/1.1"), (COMMON, "user_agent", "missing_field"),
        (f"shop.example:443 {COMMON}\r\n", "remote_addr", "10.0.0.1"),
        (COMBINED, "http_user_agent", 'curl "8" é'), (COMBINED, "referer", "missing_field"),
        (f"{COMBINED} 0.021 0.001, 0.020 x", "upstream_response_time", "0.001, 0.020"),
        (f"{COMBINED} 0.021 0.001, 0.020 x", "extra3", "x"),
        (f"{COMBINED} 311 0.021 [web-80] [] 10.1.1.1:80, 10.1.1.2:80 0, 5 0.001 : 0.020",
         "request_time", "0.021"),
        (f"{COMBINED} 1740960999.123 0.021 0.020", "request_time", "0.021"),
        (f"{COMBINED} 0.021 1740960999.123 0.020", "upstream_response_time", "0.020"),
        (f"{COMBINED} 0.021 1740960999.123 0.020", "msec", "1740960999.123"),
        (f'{COMBINED} rt=0.5 urt="0.1, 0.4"', "urt", "0.1, 0.4"),
        (COMMON.replace("GET /a?b=1 HTTP/1.1", "\\x16\\x03"), "status", "502"),
        (COMMON.replace("GET /a?b=1 HTTP/1.1", "-"), "path", "missing_field"),
        (COMBINED[:-3], "status", "undecodable"),
        ("2025/03/03 [error] 7#7: no", "status", "undecodable"),
    ],
)  # fmt: skip
def test_the_fields_of_an_access_log(line, name, expected):
    assert field(line, name, format="access_log") == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("a=1 v=x.y b=2", "x.y"), ('v="two \\"words\\"\\n" flag', 'two "words"\n'),
        ("v=1 v=2", "2"),
        ('[INFO] msg="v=no" v=/a?b=c', "/a?b=c"), ("v= a=1", "missing_field"),
        ("v=[a b] c=1", "a b"),
        ("no pairs here", "undecodable"), ('v=1 msg="cut sho', "undecodable"),
    ],
)  # fmt: skip
def test_logfmt(line, expected):
    assert field(line, "v", format="logfmt") == expected


def test_a_pattern_takes_linear_time_and_both_spellings_of_a_group():
    pattern = r"^(a+)+[(](?<v>\w+)\)(?P<rest>.*)"
    assert field('aa(x){"n": 5}', "v", pattern=pattern) == "x"
    assert field('aa(x){"n": 5}', "rest.n", pattern=pattern) == "5"
    assert field("a" * 500_000, "v", pattern=pattern) == "undecodable"


def test_where_leaves_out_the_lines_of_other_programs():
    watching = monitor(format="logfmt", line="log", where={"pod": "web"}, key="pod", time=None)
    records = [
        {"pod": "web", "log": "v=1\n"},
        {"pod": "db", "log": "?"},
        {"pod": "web", "log": "?"},
    ]
    [found] = from_topic([watching], records)
    assert listed(found) == [("web", 1, 0)] and [each.position for each in found.rejections] == [2]


@pytest.mark.parametrize(
    ("number", "line", "event"),
    [
        (0, COMBINED, ("", 1, MOMENT)),
        (1, "ts=2025-03-03T00:16:39Z table=orders took=2.4s", ("orders", 2400, MOMENT)),
        (
            2,
            '{"log": "2025-03-03 01:16:39,123 ERROR [mailer] no"}',
            ("mailer", 1, MOMENT + 123_000),
        ),
    ],
)
def test_the_examples(tmp_path, number, line, event):
    watching = EXAMPLES[number : number + 1]
    assert list(map(listed, from_topic(watching, [line.encode()]))) == [[event]]
    assert from_file(tmp_path, f"{line}\n\n{line}", watching)[0] == [[event] * 2]


def test_a_log_of_durations_rises_fifteen_times():
    took = [
        f"{160.2 + n % 7:.1f}ms" if n < 400 else f"{2.4 + n % 7 / 100:.2f}s" for n in range(500)
    ]
    [change] = changes("".join(f"level=info took={each}\n" for each in took), "--value", "took")
    assert change["after"] / change["before"] == pytest.approx(15, 0.1)
