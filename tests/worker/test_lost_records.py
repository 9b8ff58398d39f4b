"""Truncated logs and new topics, without a broker."""

import asyncio

import pytest

from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.positions import Finding, Log, Position, locate
from shiftwatch_agents.worker.task_states import State
from tests.worker.memory_app import (
    CHANGELOG,
    STEP,
    at_the_end,
    counted,
    directions,
    estimates,
    in_a_loop,
    stop,
    tracked,
)


@pytest.mark.parametrize(
    ("position", "log", "offset", "finding"),
    [
        ((50, 1, "a"), (("a", 3), 0, 90, 1, 50), 50, Finding.INTACT),
        ((50, 1, "a"), (("a", 3), 0, 90, 1, 40), 40, Finding.TRUNCATED),
        # The leader of epoch 1 is back, with records up to 70 that were read before epoch 2.
        ((50, 2, "a"), (("a", 3), 0, 90, 1, 70), 70, Finding.TRUNCATED),
        ((50, 1, "a"), (("a", 3), 45, 90, 1, 40), 45, Finding.TRUNCATED),
        ((50, 1, "a"), (("a", 3), 60, 90, 1, 60), 60, Finding.AGED_OUT),
        ((50, 1, "a"), (("b", 3), 0, 90), 0, Finding.NEW_TOPIC),
        ((50, -1, "a"), (("a", 0), 0, 40), 40, Finding.TRUNCATED),
        # A cursor from before ids were stored, or a broker that has none.
        ((50, -1, ""), (("a", 0), 0, 40), 0, Finding.NEW_TOPIC),
        ((50, -1, ""), (("a", 1), 0, 40), 40, Finding.TRUNCATED),
        ((50, 0, ""), (("", 0), 0, 40, 0, 40), 0, Finding.NEW_TOPIC),
        ((50, 2, ""), (("", 0), 0, 90), 0, Finding.NEW_TOPIC),
        ((50, -1, ""), (("", -1), 0, 90), 50, Finding.INTACT),
    ],
)
def test_where_to_go_on(position, log, offset, finding):
    found, how = locate(Position(*position), Log(Leadership(*log[0]), *log[1:]))
    assert (found.offset, how) == (offset, finding)


@pytest.mark.parametrize("added", [30, 200])
@pytest.mark.parametrize("meanwhile", ["running", "stopped", "killed"])
@in_a_loop
async def test_it_goes_on_from_a_cut(kafka, start, caplog, meanwhile, added):
    kafka.produce("in", STEP)
    worker = start()
    await worker.until(lambda: counted(worker, "events", monitor="m") == 600)
    if meanwhile != "running":
        await (stop(worker) if meanwhile == "stopped" else worker.crash())
        worker = start()
    kafka.elect("in", cut=500)
    kafka.produce("in", STEP[-added:])
    await worker.until(lambda: counted(worker, "events", monitor="m") % 600 == added)
    await at_the_end(worker, kafka)
    # After a kill, the state never held the lost records.
    assert tracked(worker) == added + (500 if meanwhile == "killed" else 600)
    assert directions(kafka) == ["up"]
    assert counted(worker, "lost_offsets", topic="in") == 100
    assert caplog.text.count("lost the 100 offsets from 500 on") == 1
    heir = start()
    await at_the_end(heir, kafka)
    assert tracked(heir) == tracked(worker) and not counted(heir, "lost_offsets", topic="in")


@pytest.mark.parametrize("is_running", [True, False])
@in_a_loop
async def test_a_new_topic_is_read_whole_though_it_is_longer(kafka, start, caplog, is_running):
    kafka.produce("in", STEP[:100])
    worker = start()
    await worker.until(lambda: tracked(worker) == 100)
    if not is_running:
        await stop(worker)
        worker = start()
    kafka.make_anew("in")
    kafka.produce("in", STEP[:250])
    await at_the_end(worker, kafka)
    assert tracked(worker) == 350 and "was made anew" in caplog.text


@pytest.mark.parametrize("crashes", [False, True])
@in_a_loop
async def test_a_deleted_topics_last_records_are_saved_or_reported(kafka, start, crashes):
    kafka.produce("in", STEP)
    worker = start()
    await worker.until(lambda: counted(worker, "events", monitor="m") == 600)
    task = worker.task("in")
    kafka.deleted.add("in")
    await worker.crash() if crashes else worker.own(generation=1)
    await worker.until(lambda: task.state is State.CLOSED)
    kafka.deleted.clear()
    kafka.make_anew("in")
    heir = start()
    await at_the_end(heir, kafka)
    missed = counted(heir, "missed_records", topic="in")
    assert (tracked(heir), missed) == ((0, 600) if crashes else (600, 0))


@in_a_loop
async def test_an_output_whose_new_leader_is_silent_is_cleared_before_its_use(kafka, start):
    worker = start()
    await worker.until(lambda: worker.is_ready)
    kafka.silent.add("app.changes")
    kafka.elect("app.changes")
    kafka.produce("in", STEP + STEP)
    await worker.until(lambda: len(directions(kafka)) > 1)
    assert kafka.aborts.count(("app.changes", "app.in.0")) == 1


@pytest.mark.parametrize("producer", ["app.in.0", "app.in.0.checkpoint"])
@pytest.mark.parametrize("topic", [CHANGELOG, "app.changes", "app.estimates"])
@pytest.mark.parametrize("when", [State.FENCING, State.RESTORING, State.RUNNING])
@in_a_loop
async def test_a_transaction_that_an_election_reopens_is_ended(kafka, start, when, topic, producer):
    kafka.produce("in", STEP)
    await at_the_end(start(), kafka)
    heir = start()
    await heir.until(lambda: heir.task("in") and when in (State.FENCING, heir.task("in").state))
    kafka.elect(topic)
    kafka.reopened[topic] = len(kafka.logs[topic]) - 1, producer
    async with asyncio.timeout(20):
        await heir.until(lambda: heir.is_ready and not kafka.reopened)
    assert tracked(heir) == 600 and directions(kafka) == ["up"]


@in_a_loop
async def test_a_changelog_that_is_cut_before_the_heirs_first_write_is_rebuilt(kafka, start):
    kafka.produce("in", [("early", event) for _, event in STEP])
    await at_the_end(start(), kafka)
    heir = start()
    await heir.until(lambda: heir.is_ready)
    kafka.elect(CHANGELOG, cut=0)
    kafka.produce("in", STEP)
    await heir.until(lambda: not heir.task("in") or len(directions(kafka)) > 1)
    assert counted(heir, "task_restarts", topic="in") == 1
    last = start()
    await at_the_end(last, kafka)
    assert tracked(last) == 1200 and directions(kafka) == ["up", "up"]


@in_a_loop
async def test_a_clean_election_changes_nothing(kafka, start, caplog):
    kafka.produce("in", STEP[:100])
    worker = start()
    await worker.until(lambda: tracked(worker) == 100)
    kafka.elect("in")
    kafka.elect("in")
    kafka.produce("in", STEP[100:])
    await at_the_end(worker, kafka)
    assert tracked(worker) == 600 and not caplog.text


@pytest.mark.parametrize("crashes_in_rebuilding", [False, True])
@pytest.mark.parametrize("loses_all", [False, True])
@in_a_loop
async def test_a_changelog_that_lost_its_end_repeats_and_loses_nothing(
    kafka, start, caplog, loses_all, crashes_in_rebuilding
):
    kafka.produce("in", STEP[:100])
    first = start()
    await at_the_end(first, kafka)
    kept = 0 if loses_all else len(kafka.logs[CHANGELOG])
    kafka.produce("in", STEP[100:])
    await at_the_end(start(), kafka)
    kafka.elect(CHANGELOG, cut=kept)
    if crashes_in_rebuilding:
        kafka.checkpoints_allowed.clear()
        doomed = start()
        await doomed.until(lambda: len(kafka.logs[CHANGELOG]) > kept)
        await doomed.crash()
        kafka.checkpoints_allowed.set()
    heir = start()
    await at_the_end(heir, kafka)
    assert tracked(heir) == 600 and directions(kafka) == ["up"]
    assert "has lost its last" in caplog.text


async def compact_and_cut(kafka, start):
    """Returns the log of the replica that was behind. The one that now leads has only orphans."""
    kafka.produce("in", [("quiet", {"failed": False})] * 7 + STEP[:100])
    await at_the_end(start(), kafka)
    behind = list(log := kafka.logs[CHANGELOG])
    kafka.produce("in", STEP[100:])
    await at_the_end(start(), kafka)
    replaced = {key for key, _ in log[len(behind) :]}
    log[:] = [(b"\0gone", None) if key in replaced else (key, value) for key, value in log]
    kafka.elect(CHANGELOG, cut=len(behind))
    return behind


async def events_by_key(kafka, start):
    """As the next owner publishes them, and as the one after it restores them."""
    await at_the_end(start(), kafka)
    found = {each["key"]: each["events"] for each in estimates(kafka).values()}
    assert tracked(await at_the_end(start(), kafka)) == sum(found.values())
    assert directions(kafka) == ["up"]
    return found


@pytest.mark.parametrize("kept", [None, *range(1, 8)])
@in_a_loop
async def test_a_replica_that_was_compacted_before_the_cut_is_rebuilt(kafka, start, kept):
    """The first rebuilding may be cut in turn, after `kept` records."""
    behind = await compact_and_cut(kafka, start)
    if kept:
        await at_the_end(start(), kafka)
        kafka.elect(CHANGELOG, cut=len(behind) + kept)
    assert await events_by_key(kafka, start) == {"quiet": 7, "shop": 600}


@in_a_loop
async def test_an_orphan_whose_events_have_aged_out_is_deleted(kafka, start, caplog):
    await compact_and_cut(kafka, start)
    kafka.firsts["in"] = 7
    assert await events_by_key(kafka, start) == {"shop": 600}
    assert "7 records in partition 0 of in aged out" in caplog.text


@pytest.mark.parametrize("crashes_in_rebuilding", [False, True])
@in_a_loop
async def test_the_compacted_replica_may_lead_after_the_other(kafka, start, crashes_in_rebuilding):
    behind = await compact_and_cut(kafka, start)
    compacted, log = list(kafka.logs[CHANGELOG]), kafka.logs[CHANGELOG]
    log[:] = behind
    compacted = [(b"\0gone", None) if key == b"m\0quiet" else (key, v) for key, v in compacted]
    if crashes_in_rebuilding:
        kafka.checkpoints_allowed.clear()
        doomed = start()
        await doomed.until(lambda: len(log) > len(behind))
        await doomed.crash()
        kafka.checkpoints_allowed.set()
    else:
        await at_the_end(start(), kafka)
    log[: len(behind)] = compacted
    kafka.elect(CHANGELOG)
    assert await events_by_key(kafka, start) == {"quiet": 7, "shop": 600}


@in_a_loop
async def test_orphans_are_refused_if_nothing_says_what_was_published(kafka, start):
    await compact_and_cut(kafka, start)
    kafka.offsets.clear()
    before, worker = list(kafka.logs[CHANGELOG]), start()
    await worker.until(lambda: worker.failure)
    assert "no record of where that state stands" in str(worker.failure)
    assert kafka.logs[CHANGELOG] == before


@in_a_loop
async def test_a_deleted_changelog_starts_afresh_and_is_never_rebuilt_from_before(kafka, start):
    kafka.produce("in", STEP[:100])
    await at_the_end(start(), kafka)
    kafka.make_anew(CHANGELOG)
    kafka.produce("in", STEP[100:])
    afresh = start()
    await at_the_end(afresh, kafka)
    kafka.elect(CHANGELOG, cut=0)
    heir = start()
    await at_the_end(heir, kafka)
    assert tracked(afresh) == tracked(heir) == 500 and directions(kafka) == ["up"]


@in_a_loop
async def test_topics_copied_to_another_cluster_are_not_read_again(kafka, start):
    kafka.produce("in", STEP)
    await at_the_end(start(), kafka)
    for topic in ("in", CHANGELOG):
        records = kafka.logs[topic]
        kafka.make_anew(topic)
        kafka.logs[topic] = records
    worker = start()
    await at_the_end(worker, kafka)
    assert tracked(worker) == 600 and directions(kafka) == ["up"]
