"""What a monitor has learnt outlasts a change of `by`, and of the stream that it reads."""

import msgspec
import numpy as np
import pytest

from benchmarks.incidents.traffic import DAY, HOUR, MONDAY, Traffic, monitor_of, seconds_of
from shiftwatch_agents.engine.bucketing.counts import count_records
from shiftwatch_agents.engine.bucketing.watching import Flow, MonitorIncidents
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from tests.support.engine import from_topic
from tests.support.otlp_metrics import Process, as_protobuf, sdk_clock

EDIT, END = 5.3 * HOUR + 25, 12 * HOUR
SORTS = {
    "rate": ("rate", {}),
    "level": ("level", {}),
    "mix": ("mix", {}),
    "volume": ("volume", {"value": None}),
    "counter": ("volume", {"counter": True}),
}


def traffic(sort, faults):
    """Each fault is a field, its value, and the hour that it lasts."""
    chance, seconds = np.random.default_rng(0), np.arange(0, END, 15 / 24)
    keys = (
        np.arange(len(seconds)) % 24
        if sort == "counter"
        else chance.integers(24, size=len(seconds))
    )
    by = {"bank": keys % 4, "country": keys // 4 % 3}
    is_bad = np.any(
        [(by[name] == value) & (seconds // HOUR == at) for name, value, at in faults], 0
    )
    draws = chance.random(len(seconds))
    values = {
        "rate": draws < np.where(is_bad, 0.6, 0.01 + 0.02 * by["country"]),
        "level": chance.lognormal(3 + is_bad + by["country"] / 2, 0.5),
        "mix": np.where(is_bad & (draws < 0.7), 0, chance.integers(4, size=len(seconds))),
        "volume": np.ones(len(seconds)),
        "counter": chance.poisson(np.where(is_bad, 20, 100)).reshape(-1, 24).cumsum(0).ravel(),
    }[sort]
    kept = ~(is_bad & (sort == "volume"))
    by = {name: column[kept] for name, column in by.items()}
    return Traffic(MONDAY + seconds[kept], values[kept], by)


def feed(incidents, events, start, stop, senders=()):
    """Judges all buckets that end by `stop`. `senders` are monitors that take turns at events."""
    rows = np.arange(*events.seconds.searchsorted([MONDAY + start, MONDAY + stop]))
    for turn, monitor in enumerate(senders := senders or [incidents.monitor]):
        found, summer = events.extracted(monitor, rows[turn :: len(senders)]), Summer(monitor)
        summer.add(found)
        for part in summer.take():
            incidents.values.receive(part)
        incidents.count(count_records(found, NO_TIME, incidents.bucket))
    return incidents.close(round((MONDAY + stop) * SECOND))


def restored(incidents, monitor):
    saved, new = msgspec.msgpack.encode(incidents.save()), MonitorIncidents(monitor)
    new.restore(*msgspec.msgpack.decode(saved, type=tuple[list[bytes], Flow]))
    return new


def over_an_edit(sort, before, after, *faults):
    """Each incident's last scopes, and the hours at which it started and ended."""
    (kind, others), events = SORTS[sort], traffic(sort, faults)
    if sort == "counter":  # its series must stay apart
        events.keys, others = np.arange(len(events.seconds)) % 24, {**others, "key": "pod"}
    incidents = MonitorIncidents(monitor_of(kind, {"by": before}, **others))
    records = feed(incidents, events, 0, EDIT)
    incidents = restored(incidents, monitor_of(kind, {"by": after}, **others))
    assert len(incidents.status().open) == 1 and not incidents.status().is_learning
    records += feed(incidents, events, EDIT, EDIT + 600)
    records += feed(restored(incidents, incidents.monitor), events, EDIT + 600, END)
    return [
        (
            last.scopes,
            *(round((seconds_of(t) - MONDAY) / HOUR) for t in (last.started_at, last.ended_at)),
        )
        for last in {each.id: each for each in records}.values()
    ]


@pytest.mark.parametrize("sort", SORTS)
def test_by_gains_a_field_during_a_fault(sort):
    faults = ("bank", 1, 5), ("country", 2, 10)
    found = over_an_edit(sort, ["bank"], ["country", "bank"], *faults)
    assert found == [([{"bank": "1"}], 5, 6), ([{"country": "2"}], 10, 11)]


@pytest.mark.parametrize("sort", ["rate", "counter"])
def test_by_loses_another_field_than_the_faults(sort):
    found = over_an_edit(sort, ["country", "bank"], ["bank"], ("bank", 1, 5), ("bank", 2, 7))
    assert found == [([{"bank": "1"}], 5, 6), ([{"bank": "2"}], 7, 8)]


@pytest.mark.parametrize("sort", ["level", "volume"])
def test_an_incident_that_loses_its_field_goes_on_for_all_traffic(sort):
    assert over_an_edit(sort, ["bank"], [], ("bank", 1, 5)) == [([{}], 5, 6)]


@pytest.mark.parametrize("is_judge_first", [True, False])
@pytest.mark.parametrize("step", [1, -1], ids=["gains", "loses"])
def test_a_volume_is_silent_while_workers_differ_in_by(step, is_judge_first):
    monitors = [monitor_of("volume", {"by": by}, value=None) for by in ([], "bank")][::step]
    events, incidents = traffic("volume", [("bank", 1, 99)]), MonitorIncidents(monitors[0])
    records = feed(incidents, events, 0, EDIT)
    incidents = restored(incidents, monitors[is_judge_first])
    for start in np.arange(EDIT, EDIT + HOUR, 300):
        records += feed(incidents, events, start, start + 300, monitors)
    records += feed(incidents := restored(incidents, monitors[1]), events, EDIT + HOUR, END)
    assert records == [] and not incidents.values.over_cap and not incidents.values.capped_fields


@pytest.mark.parametrize("step", [1, -1], ids=["gains", "loses"])
def test_running_totals_of_metrics_show_only_their_fault(step):
    def judged(incidents, minutes):
        [found] = from_topic([incidents.monitor], [exports[minute] for minute in minutes])
        (summer := Summer(incidents.monitor)).add(found)
        for part in summer.take():
            incidents.values.receive(part)
        return incidents.close((MONDAY + 60 * minutes.stop) * SECOND)

    chance, exports = np.random.default_rng(3), []
    with sdk_clock() as clock:
        server = Process()
        for minute in range(150):
            for route in "ab":
                usual = 100 if 100 <= minute < 110 else 1000
                server.requests.add(int(chance.poisson(usual)), {"route": route})
            clock.now = 60 * minute + 59
            exports.append(as_protobuf(server.export()))
    reading = {"format": "otlp_metrics", "value": "value"}
    before, after = [
        monitor_of("volume", {"by": by}, **reading) for by in ([], "attributes.route")
    ][::step]
    records = judged(incidents := MonitorIncidents(before), range(90))
    records += judged(restored(incidents, after), range(90, 150))
    unedited = judged(MonitorIncidents(before), range(150))
    onsets = [{(each.direction, each.started_at) for each in run} for run in (records, unedited)]
    assert onsets[0] == onsets[1] and len(onsets[0]) == 1


def test_values_that_are_no_text_keep_their_scopes_in_another_place():
    events = traffic("volume", [("bank", 1, 5)])
    before, after = (
        monitor_of("volume", {"by": by}, value=None) for by in ("bank", ["country", "bank"])
    )
    plain = events.extracted

    def with_binary_banks(monitor, rows):
        found = plain(monitor, rows)
        banks = StringColumn.of([b"\xff0", b"\xff1", b"0x12", b"3"]).take(events.by["bank"][rows])
        return found._replace(by=[*found.by[:-1], banks])

    events.extracted, incidents = with_binary_banks, MonitorIncidents(before)
    records = feed(incidents, events, 0, 4 * HOUR)
    records += feed(restored(incidents, after), events, 4 * HOUR, END)
    assert {str(each.scopes) for each in records} == {"[{'bank': '0xff31'}]"}


def office(days, outage):
    """Busy by day, and quiet at night and at the weekend."""
    chance = np.random.default_rng(1)
    seconds = np.sort(chance.uniform(0, days * DAY, days * 15_000))
    busy = np.sin(np.pi * (seconds % DAY) / DAY) ** 2 * np.where(seconds // DAY % 7 < 5, 1, 0.3)
    is_kept = chance.random(len(seconds)) < 0.15 + 0.85 * busy
    is_kept &= (seconds < outage) | (seconds > outage + HOUR)
    return Traffic(MONDAY + seconds[is_kept], np.ones(is_kept.sum()))


@pytest.mark.parametrize("gap", [-DAY, -200, 0, 2 * DAY + 7 * HOUR])
def test_after_two_weeks_of_another_stream_only_an_outage_is_an_incident(gap):
    """The new stream repeats the end of the former one, follows it, or begins long after it."""
    cut, monitor = 14 * DAY + 10 * HOUR + 250, monitor_of("volume", {"bucket": "5m"}, value=None)
    outage = cut + max(gap, 0) + 650
    events, incidents = office(22, outage), MonitorIncidents(monitor)
    learnt = feed(incidents, events, 0, cut)
    incidents.leave_stream()
    records = feed(incidents := restored(incidents, monitor), events, cut + gap, 22 * DAY)
    ends = {str(each.scopes): each.outcome for each in records}
    assert ends == {"[{}]": "recovered", "[{'records': 'missing'}]": "recovered"}
    delays = [seconds_of(each.at) - MONDAY - outage for each in records if each.state == "opened"]
    assert len(delays) == 2 and 0 < delays[0] <= 600
    assert incidents.values.late == incidents.flow.too_late == 0
    if gap in (-DAY, 0):  # or it begins amid the last bucket, whose sums cannot be split
        assert learnt + records == feed(MonitorIncidents(monitor), events, 0, 22 * DAY)
