"""A checkpoint whose end Kafka has cut off, and whose start a later marker has committed."""

import pytest

from shiftwatch_agents.worker import stages
from shiftwatch_agents.worker.state import changelog
from tests.worker.memory_app import (
    CHANGELOG,
    STEP,
    Counting,
    at_the_end,
    directions,
    estimates,
    in_a_loop,
    tracked,
)

SHOPS = [(shop, event) for _, event in STEP for shop in "abc"]


def openings(kafka):
    log = kafka.logs[CHANGELOG]
    return [at for at, (key, value) in enumerate(log) if key.startswith(b"\0saving") and value]


def cut_and_compact(kafka, end):
    log = kafka.logs[CHANGELOG]
    kafka.elect(CHANGELOG, cut=end)
    latest = {key: at for at, (key, _) in enumerate(log)}
    log[:] = [each if latest[each[0]] == at else (b"\0gone", None) for at, each in enumerate(log)]


async def tear_the_second_of_three(kafka, start, kept):
    """It keeps so many records, and compaction takes those that they replace."""
    for part in (SHOPS[:300], SHOPS[300:1200], SHOPS[1200:1500]):
        kafka.produce("in", part)
        await at_the_end(start(), kafka)
    cut_and_compact(kafka, openings(kafka)[1] + kept)
    kafka.produce("in", SHOPS[1500:])


async def tear_the_repair(kafka, start, kept):
    earlier = len(openings(kafka))
    await at_the_end(start(), kafka)
    cut_and_compact(kafka, openings(kafka)[earlier] + kept)


@pytest.mark.parametrize("kept", range(1, 6))
@pytest.mark.parametrize("has_group", [True, False])
@in_a_loop
async def test_no_event_counts_twice(kafka, start, caplog, kept, has_group):
    await tear_the_second_of_three(kafka, start, kept)
    if not has_group:
        kafka.offsets.clear()
    for _ in range(2):
        assert tracked(await at_the_end(start(), kafka)) == len(SHOPS)
    assert [each["events"] for each in estimates(kafka).values()] == [600] * 3
    assert directions(kafka) == ["up"] * 3
    assert caplog.text.count("only a part of a checkpoint") == 1


@pytest.mark.parametrize("kept", range(1, 10))
@in_a_loop
async def test_a_stages_state_is_never_of_two_checkpoints(kafka, start, monkeypatch, kept):
    monkeypatch.setitem(stages.STAGES, "source", Counting)
    monkeypatch.setattr(changelog, "_PART_BYTES", 1)
    await tear_the_second_of_three(kafka, start, kept)
    for _ in range(2):
        heir = await at_the_end(start(), kafka)
        assert heir.task("in").stage.seen == len(SHOPS)


@pytest.mark.parametrize("kept", [*((n,) for n in range(1, 8)), (2, 1), (1, 2), (5, 2)])
@in_a_loop
async def test_nor_if_the_repair_is_torn_too(kafka, start, caplog, kept):
    await tear_the_second_of_three(kafka, start, 3)
    for each in kept:
        await tear_the_repair(kafka, start, each)
    for _ in range(2):
        caplog.clear()
        assert tracked(await at_the_end(start(), kafka)) == len(SHOPS)
    assert "only a part of a checkpoint" not in caplog.text
    assert [each["events"] for each in estimates(kafka).values()] == [600] * 3
    assert directions(kafka) == ["up"] * 3


@pytest.mark.parametrize("kept", range(1, 9))
@in_a_loop
async def test_a_stages_state_survives_a_torn_repair(kafka, start, monkeypatch, kept):
    monkeypatch.setitem(stages.STAGES, "source", Counting)
    monkeypatch.setattr(changelog, "_PART_BYTES", 1)
    await tear_the_second_of_three(kafka, start, 3)
    await tear_the_repair(kafka, start, kept)
    for _ in range(2):
        heir = await at_the_end(start(), kafka)
        assert heir.task("in").stage.seen == len(SHOPS)


def test_parts_take_turns_between_two_places():
    numbers, used = range(0), set()
    for _ in range(20):
        former, (_, numbers) = numbers, changelog.part_records(b"state", numbers)
        assert not {*former} & {*numbers}
        used |= {*numbers}
    assert used == {0, 1}
