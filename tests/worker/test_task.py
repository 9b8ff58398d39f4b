"""Recovery, commits, rebalances and errors, without a broker."""

import pytest
from aiokafka import errors

from shiftwatch_agents.kafka.cluster import Committed
from shiftwatch_agents.worker import stages
from shiftwatch_agents.worker.task_states import TRANSITIONS, State
from tests.worker.memory_app import STEP, Counting, counted, directions, in_a_loop, stop, tracked


def test_every_state_can_be_reached_and_only_a_stop_is_final():
    moves = {(before, after) for (before, _), after in TRANSITIONS.items()}
    assert {after for before, after in moves if before != after} == set(State)
    going_on = {before for before, after in moves if after not in (before, State.CLOSED)}
    assert going_on == set(State) - {State.STOPPING, State.CLOSED}


@in_a_loop
async def test_after_a_crash_it_rereads_and_publishes_nothing_twice(kafka, start):
    kafka.produce("in", STEP)
    first = start()
    await first.until(lambda: directions(kafka))
    await first.crash()
    second = start()
    await second.until(lambda: tracked(second) == 600 and second.is_ready)
    await stop(second)
    assert {State.RESTORING, State.REREADING, State.RUNNING} <= second.states_seen
    assert directions(kafka) == ["up"]
    assert kafka.values("app.estimates")[-1]["events"] == 600


@in_a_loop
async def test_after_a_stop_the_changelog_alone_restores_it(kafka, start):
    kafka.produce("in", STEP)
    first = start()
    await first.until(lambda: tracked(first) == 600)
    await stop(first)
    kafka.firsts["in"] = 600
    second = start()
    await second.until(lambda: second.is_ready)
    assert tracked(second) == 600 and State.REREADING not in second.states_seen


@in_a_loop
async def test_it_reads_on_while_outputs_commit(kafka, start):
    kafka.produce("in", STEP)
    kafka.commits_allowed.clear()
    worker = start()
    await worker.until(lambda: State.COMMITTING in worker.states_seen)
    kafka.produce("in", STEP[-50:])
    await worker.until(lambda: tracked(worker) == 650)
    assert worker.task("in").state is State.COMMITTING and not directions(kafka)
    kafka.commits_allowed.set()
    await stop(worker)
    assert directions(kafka) == ["up"]


@in_a_loop
async def test_a_stale_batch_is_not_counted(kafka, start):
    kafka.produce("in", STEP[:100])
    worker = start()
    await worker.until(lambda: tracked(worker) == 100)
    task = worker.task("in")
    await task.take(kafka.answer(task.partition, 50))
    assert tracked(worker) == 100


@in_a_loop
async def test_a_rebalance_keeps_a_task_unless_a_generation_was_missed(kafka, start):
    worker = start()
    await worker.until(lambda: worker.is_ready)
    task = worker.task("in")
    worker.own("in", generation=1)
    assert worker.task("in") is task
    worker.own("in", generation=3)
    await worker.until(lambda: worker.is_ready)
    assert worker.task("in") is not task and task.state is State.CLOSED
    worker.own(generation=4)
    assert not worker.tasks


@in_a_loop
async def test_a_fenced_task_closes_and_publishes_nothing(kafka, start):
    zombie = start()
    await zombie.until(lambda: zombie.is_ready)
    heir = start()
    await heir.until(lambda: heir.is_ready)
    kafka.produce("in", STEP)
    await zombie.until(lambda: not zombie.tasks)
    assert not directions(kafka) and not zombie.failure
    await heir.until(lambda: directions(kafka))
    assert directions(kafka) == ["up"]


@in_a_loop
async def test_a_failed_commit_loses_nothing(kafka, start):
    kafka.produce("in", STEP)
    kafka.next_commit_error = errors.KafkaConnectionError()
    worker = start()
    await worker.until(lambda: worker.states_seen and not worker.tasks)
    worker.own("in", generation=1)
    await worker.until(lambda: tracked(worker) == 600)
    await stop(worker)
    assert directions(kafka) == ["up"]


@in_a_loop
async def test_a_refusal_by_acls_stops_the_worker(kafka, start):
    kafka.produce("in", STEP)
    kafka.next_commit_error = errors.TopicAuthorizationFailedError("app.changes")
    worker = start()
    await worker.until(lambda: worker.failure)
    assert "does not let this user use the topic app.changes" in str(worker.failure)


@pytest.mark.parametrize("while_running", [True, False])
@in_a_loop
async def test_records_that_aged_out_are_skipped_and_that_is_saved(kafka, start, while_running):
    kafka.produce("in", STEP)
    worker = start()
    await worker.until(lambda: tracked(worker) == 600 and directions(kafka))
    kafka.produce("in", STEP[-100:])
    kafka.firsts["in"] = 650
    if not while_running:
        await worker.crash()
        worker = start()
    await worker.until(lambda: kafka.offsets["in"].offset >= 650)
    missed = counted(worker, "missed_records", topic="in")
    await worker.crash()
    worker = start()
    await worker.until(lambda: worker.is_ready and worker.task("in").position.offset == 700)
    assert (missed, tracked(worker)) == ((50, 650) if while_running else (650, 50))
    assert not counted(worker, "missed_records", topic="in")


@in_a_loop
async def test_an_offset_reset_into_counted_events_is_refused(kafka, start):
    kafka.produce("in", STEP)
    first = start()
    await first.until(lambda: tracked(first) == 600)
    await stop(first)
    kafka.offsets["in"] = Committed(10, "")
    second = start()
    await second.until(lambda: second.failure)
    assert "would count those events twice" in str(second.failure)


@in_a_loop
async def test_keys_from_a_field_pass_through_both_stages_across_a_crash(kafka, start):
    kafka.produce("in", [(key, {"shop": key, **value}) for key, value in STEP])
    topics = ("in", "app.in.repartition")
    first = start(topics=topics, key="shop")
    await first.until(lambda: directions(kafka))
    await first.crash()
    second = start(topics=topics, key="shop")
    await second.until(lambda: tracked(second) == 600 and second.is_ready)
    assert directions(kafka) == ["up"]


@in_a_loop
async def test_a_new_kind_of_stage_gets_checkpoints_and_recovery(kafka, start, monkeypatch):
    monkeypatch.setitem(stages.STAGES, "source", Counting)
    kafka.produce("in", STEP)
    first = start(checkpoint_every="50ms")
    await first.until(lambda: "in" in kafka.offsets and kafka.offsets["in"].offset == 600)
    await first.crash()
    kafka.firsts["in"] = 600
    second = start()
    await second.until(lambda: second.is_ready)
    assert second.task("in").stage.seen == 600
