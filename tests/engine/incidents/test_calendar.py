"""Holidays, unusual days, months, and days that start at local midnight."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.incidents.traffic import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    Traffic,
    monitor_of,
    openings,
    seconds_of,
)
from shiftwatch.internal import InvalidInput
from shiftwatch_agents.config import load_config
from tests.engine.incidents.test_cases import office_hours
from tests.engine.incidents.test_real_fleets import daily, during, opened_at

pytestmark = pytest.mark.filterwarnings("error")


def volume(seconds, usual, bucket="5m", **settings):
    counts = np.random.default_rng(1).poisson(usual)
    traffic = Traffic(MONDAY + seconds[counts > 0], counts[counts > 0])
    return traffic.run(monitor_of("volume", {"bucket": bucket, **settings}))


@pytest.mark.parametrize("is_announced", [False, True])
def test_outages_in_a_sale_and_after_it_are_found(is_announced):
    seconds = np.arange(0, 30 * DAY, 5 * MINUTE)
    usual = 500 * daily(seconds) * np.where(during(seconds, 17 * DAY, 4 * DAY), 3, 1)
    outages = [19 * DAY + 13 * HOUR, 22 * DAY + 10 * HOUR]
    for start in outages:
        usual[during(seconds, start, 30 * MINUTE)] = 0
    days = [{"from": "2025-03-20", "until": "2025-03-23"}] * is_announced
    found = opened_at(volume(seconds, usual, unusual_days=days))
    assert found[not is_announced :] == [start + 5 * MINUTE for start in outages]


@pytest.mark.parametrize("holidays", ["DE", ["us", "DE-BY"], []])
def test_public_holidays_are_as_quiet_as_sundays(holidays):
    seconds = np.arange(14 * DAY, 56 * DAY, 5 * MINUTE)
    is_easter = during(seconds, 46 * DAY, 4 * DAY)  # from Good Friday, 18 April
    usual = np.where(office_hours(MONDAY + seconds, "Europe/Berlin") & ~is_easter, 900, 60)
    outage = 50 * DAY + 10 * HOUR
    usual[during(seconds, outage, HOUR)] = 0
    found = opened_at(volume(seconds, usual, holidays=holidays, timezone="Europe/Berlin"))
    late = [at for at in found if at > 21 * DAY]
    assert late[-1] == outage + 5 * MINUTE and len(late) == (1 if holidays else 3)


def test_an_outage_on_a_holiday_is_an_incident():
    seconds = np.arange(0, 20 * DAY, 5 * MINUTE)
    usual = 500 * daily(seconds) * ~during(seconds, 17.5 * DAY, HOUR)
    found = opened_at(volume(seconds, usual, unusual_days=[date(2025, 3, 20)]))
    assert found == [17.5 * DAY + 5 * MINUTE]


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York", "Pacific/Auckland"])
def test_a_row_at_each_local_midnight_is_a_day(zone):
    days = [datetime(2025, 1, 1, tzinfo=ZoneInfo(zone)) + timedelta(each) for each in range(360)]
    seconds, usual = np.array([int(each.timestamp()) for each in days]), np.full(360, 5000)
    usual[340] = 1000
    [opened] = openings(volume(seconds - MONDAY, usual, "1d", timezone=zone))
    assert [seconds_of(opened.started_at), seconds_of(opened.at)] == seconds[340:342].tolist()


@pytest.mark.parametrize("bucket", [DAY, HOUR])
def test_a_monthly_peak_is_usual_from_the_third_month_and_missed_when_it_fails(bucket):
    seconds = np.arange(0, 230 * DAY, bucket)
    days = (MONDAY + seconds).astype("M8[s]").astype("M8[D]")
    is_peak = (days == days.astype("M8[M]")) & (days != np.datetime64("2025-09-01"))
    opened = openings(volume(seconds, np.where(is_peak, 5000, 1000), f"{bucket}s"))
    late = [(each.started_at, each.direction) for each in opened if each.at > "2025-05-15"]
    assert late == [("2025-09-01T00:00:00Z", "down")]


def test_a_config_takes_dates_and_norway_as_people_write_them(tmp_path):
    (file := tmp_path / "app.yaml").write_text(
        "app: a\nmonitors:\n  m:\n    topic: t\n    kind: volume\n    incidents:\n"
        "      holidays: NO\n"
        "      unusual_days: [2026-11-27, {from: 2026-12-21, until: 2026-12-22}]\n"
    )
    calendar = load_config(file).monitors[0].incidents.calendar
    days = ["2026-05-14", "2026-11-27", "2026-12-21", "2026-12-22", "2026-11-26", "2026-12-23"]
    found = [calendar.day_of(seconds_of(f"{day}T12:00") // 60)[0].is_unusual for day in days]
    assert found == [True] * 4 + [False] * 2


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"holidays": "Germany-ish"}, "knows no place 'Germany-ish'"),
        ({"holidays": "DE-XX"}, "knows no place 'DE-XX'"),
        ({"holidays": "utils"}, "knows no place 'utils'"),
        ({"unusual_days": ["27.11.2026"]}, "must be a date"),
        ({"unusual_days": [{"from": "2026-12-24"}]}, "must be a date"),
        ({"unusual_days": [{"from": "2026-12-24", "until": "2026-12-01"}]}, "Swap them"),
    ],
)
def test_a_bad_calendar_says_why(settings, cause):
    with pytest.raises(InvalidInput, match=cause):
        monitor_of("volume", settings)
