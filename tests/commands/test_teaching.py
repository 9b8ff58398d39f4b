"""`learn` and `mark`, on a real broker."""

import json

import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.bucketing.marks import MarkRecord
from shiftwatch_agents.inputs.files.marks import read_marks
from tests.support import outages
from tests.support.inner_worker import published, running
from tests.support.kafka import create_topic, produce, read_all, wait_until
from tests.support.outages import MINUTES, OUTAGE, PER_MINUTE, run, write_events
from tests.support.worker import write_config


@pytest.fixture
def config(brokers, name, tmp_path):
    monitors = outages.monitors_for(name)
    monitors["failures"]["method"] = "mean"
    monitors["failures"]["incidents"]["examples"] = ["at"]
    create_topic(brokers, name, 2)
    return write_config(tmp_path, brokers, name, monitors, problems=True)


def send(brokers, topic, events):
    produce(brokers, topic, [(event["key"], event) for event in events])


def refusal(*arguments):
    result = run(*arguments)
    assert result.exit_code, result.output
    return " ".join(result.stderr.split())


def test_an_app_that_has_learnt_goes_on_as_a_replay_of_the_whole(brokers, name, config, tmp_path):
    events, cut = outages.payments(), int((OUTAGE.start - 4.5) * PER_MINUTE)
    file, other = write_events(tmp_path / "past.jsonl", events[:cut]), tmp_path / "other.csv"
    other.write_text("at,key,bank,country\n1,a,b,c\n")
    assert "'failed'" in refusal("learn", config, other, "--key", "key")
    short = write_events(tmp_path / "short.jsonl", events[:2])
    assert "no whole bucket" in refusal("learn", config, short, "--key", "key")
    write_events(short, [{**event, "at": event["at"] + 2e9} for event in events[:500]])
    assert "ends in the future" in refusal("learn", config, short, "--key", "key")
    assert not read_all(brokers, f"{name}.{name}.sums")

    for path in write_events(short, events[: 5 * PER_MINUTE]), file:  # the later one counts
        learnt = run("learn", config, path, "--key", "key")
    assert learnt.exit_code == 0 and f"The topic {name} is empty" in learnt.stderr
    assert not published(brokers, name)
    send(brokers, name, events[cut - 3 * PER_MINUTE :])
    with running(config) as worker:
        worker.judged(MINUTES - 1)
        assert "is running" in refusal("learn", config, file, "--key", "key")
    assert "has already read its topic" in refusal("learn", config, file, "--key", "key")
    found = published(brokers, name)
    assert found[0]["examples"] and found == outages.replayed_incidents(config, events)


def test_marks_outlast_a_worker_and_a_replay_repeats_them(brokers, name, config, tmp_path):
    def send_and_judge(worker, minutes):
        send(brokers, name, events[minutes.start * PER_MINUTE : minutes.stop * PER_MINUTE])
        worker.judged(minutes.stop - 1)

    def listed():
        return run("mark", config, "--list").stdout

    events = outages.payments()
    assert "no incident or problem with the id 'abcd'" in refusal(
        "mark", config, "abcd", "new-normal"
    )
    with running(config) as worker:
        send_and_judge(worker, range(OUTAGE.start + 4))
    first = published(brokers, name)[0]["id"]
    assert "has no mark" in refusal("mark", config, first, "take-back")
    assert "is marked not-a-fault" in run("mark", config, first[:8], "not-a-fault").stdout
    assert first in listed()
    assert "is not open" in refusal("mark", config, first, "new-normal")

    with running(config) as worker:
        send_and_judge(worker, range(OUTAGE.start + 4, OUTAGE.start + 8))
        assert [each.id for each in worker.wait(lambda views: views["failures"].marks)] == [first]
        assert run("mark", config, first, "take-back").exit_code == 0 and not listed()
        send_and_judge(worker, range(OUTAGE.start + 8, OUTAGE.start + 14))
        [again] = worker.wait(lambda views: views["failures"].status().open)
        wait_until(lambda: published(brokers, name)[-1]["id"] == again.id)
        problem = published(brokers, name)[-1]["problem"]
        assert f"{again.id} is marked" in run("mark", config, problem, "new-normal").stdout
        send_and_judge(worker, range(OUTAGE.start + 14, MINUTES))
    found = published(brokers, name)
    ends = [(each["id"], each["outcome"]) for each in found if each["outcome"]]
    assert ends == [(first, "not_a_fault"), (again.id, "new_normal")]
    (marks := tmp_path / "marks.jsonl").write_text(run("mark", config, "--list", "--json").stdout)
    made = [json.loads(line)["mark"] for line in marks.read_text().splitlines()]
    assert made == ["not-a-fault", "take-back", "new-normal"]
    assert found == outages.replayed_incidents(config, events, "--marks", marks)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"id": "a", "mark": "fine", "at": "2026-03-01T12:00:00Z"}', "'fine'"),
        ('{"id": "a", "mark": "new_normal", "at": "noon"}', "'noon'"),
        ('{"id": "a", "mark": "new-normal"}', "`at`"),
        ("a,new-normal", "JSON"),
    ],
)
def test_a_bad_line_of_marks_is_named(tmp_path, line, cause):
    good = '{"id": "a", "mark": "not_a_fault", "at": "2026-03-01 12:00"}\r\n'
    (path := tmp_path / "marks.jsonl").write_text(good, "utf-8-sig")
    assert read_marks(path) == [MarkRecord("a", "not-a-fault", "2026-03-01T12:00:00Z")]
    path.write_text(f"{good}\n{line}")
    with pytest.raises(ShiftwatchError, match=f"line 3: .*{cause}"):
        read_marks(path)
