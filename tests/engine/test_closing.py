"""When buckets close: never on lag or a wrong date, and in real time when a topic stops."""

import numpy as np
import pytest

from shiftwatch_agents.engine.bucketing.closing import Closing, Position
from shiftwatch_agents.engine.bucketing.event_clock import EventClock
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND

NOW, YEAR, WAIT, BUCKET = 1_800_000_000, 365 * 86_400, 2, 60


class Topic:
    """Partitions and one monitor's closing, in seconds."""

    def __init__(self, partitions, bucket=BUCKET):
        self.clocks, self.checked = [EventClock() for _ in range(partitions)], [0] * partitions
        self.closing, self.closed, self.bucket = Closing(), NO_TIME, bucket

    def read(self, partition, times, at, to_the_end=True):
        self.clocks[partition].see(np.array(times, np.int64) * SECOND, at * SECOND)
        return self.check(at if to_the_end else self.checked[partition], [partition])

    def check(self, at, partitions=None):
        for number in partitions or range(len(self.clocks)):
            clock, self.checked[number] = self.clocks[number], at
            position = Position(clock.time, clock.heard, at * SECOND, WAIT * SECOND, clock.events)
            self.closing.see(number, position)
            limit = self.closing.limit(len(self.clocks), self.bucket * SECOND)
            self.closed = max(self.closed, limit / SECOND)
        return self

    def live(self, start, stop, partitions=None, lag=0):
        for at in range(start, stop):
            for number in partitions or range(len(self.clocks)):
                self.read(number, [at - lag] * 3, at)
            self.check(at)
        return self


def test_a_live_bucket_closes_one_wait_after_its_end_also_with_idle_partitions():
    assert Topic(4).live(NOW, NOW + 100, [0, 2]).closed == NOW + 99 - WAIT


def test_a_topic_that_stops_goes_on_with_the_wall_clock():
    assert Topic(2).live(NOW, NOW + 100).check(NOW + 700).closed == NOW + 700 - WAIT


def test_a_sender_that_has_lost_its_latest_cursors_does_not_make_the_topic_look_stopped():
    topic = Topic(1).live(NOW, NOW + 50)
    saved = topic.clocks[0].save()
    topic.live(NOW + 50, NOW + 100).clocks[0].restore(saved)
    assert topic.check(NOW + 110).closed == NOW + 110 - WAIT


def test_a_partition_that_nobody_reads_holds_every_bucket():
    topic = Topic(2).live(NOW, NOW + 100)
    for at in range(NOW + 100, NOW + 4000, 10):
        topic.read(0, [at] * 3, at)
    assert topic.closed < NOW + 100


def test_after_a_stopped_worker_the_backlog_is_read_before_its_buckets_close():
    topic, back = Topic(2).live(NOW, NOW + 100), NOW + 7200
    topic.read(0, range(NOW + 100, back), back).check(back + 60, [0])
    for reached in range(NOW + 700, back, 600):
        topic.read(1, range(reached - 600, reached), back, to_the_end=False)
        assert reached - 2 * BUCKET < topic.closed < reached


def test_a_producer_that_falls_behind_slowly_loses_nothing():
    topic = Topic(2)
    for at in range(600):
        topic.live(NOW + at, NOW + at + 1, lag=at // 2)
        assert topic.closed <= NOW + at - at // 2


def test_an_old_file_may_pause_but_not_for_ever():
    topic = Topic(1).read(0, range(NOW - YEAR - 500, NOW - YEAR + 1), NOW)
    assert topic.check(NOW + 300).closed == NOW - YEAR
    assert topic.check(NOW + 900).closed == NOW - YEAR + 900 - WAIT


@pytest.mark.parametrize("lag", [0, 600, YEAR])
@pytest.mark.parametrize("ahead", [50, 3600, YEAR // 2, 50 * YEAR])
@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("partition", [0, 1], ids=["busy", "idle"])
def test_a_few_events_dated_ahead_close_nothing(lag, ahead, count, partition):
    topic = Topic(2).live(NOW, NOW + 100, [0], lag)
    topic.read(partition, [NOW + 100 - lag + ahead] * count, NOW + 100).check(NOW + 103)
    assert topic.closed <= NOW + 101 - lag


def test_a_release_that_dates_everything_in_the_future_closes_only_what_has_passed():
    topic = Topic(2).live(NOW, NOW + 100).live(NOW + 100, NOW + 400, lag=-20 * YEAR)
    assert topic.closed == NOW + 399 - WAIT


def test_one_host_with_a_fast_clock_makes_no_other_late():
    topic = Topic(3)
    for at in range(NOW, NOW + 50):
        for number, ahead in enumerate([0, 40, 7200]):
            topic.read(number, [at + ahead] * 5, at)
    assert topic.closed == NOW + 49 - WAIT


def test_a_stream_with_a_calendar_of_its_own_is_followed():
    assert Topic(2).live(NOW, NOW + 50, lag=-YEAR).closed == NOW + YEAR + 49 - WAIT


def test_a_trickle_after_a_busy_stream_keeps_up_with_the_clock():
    topic = Topic(1).live(NOW, NOW + 100)
    for at in range(NOW + 200, NOW + 800, 120):
        assert topic.read(0, [at], at).check(at + WAIT).closed == at


def test_a_row_a_day_closes_the_day_before():
    topic, day = Topic(1, bucket=86_400), 86_400
    for number in range(10):
        topic.read(0, [NOW + number * day], NOW + number * day + 6 * 3600)
    assert topic.check(NOW + 9 * day + 6 * 3600 + WAIT).closed == NOW + 9 * day
