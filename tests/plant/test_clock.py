from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearwell.plant.clock import Clock

CHANGES = [
    ("Europe/Berlin", "2021-03-28 01:00Z"),
    ("Europe/Berlin", "2021-10-31 01:00Z"),
    ("America/St_Johns", "2009-03-08 03:31Z"),  # a minute after midnight
    ("America/St_Johns", "2009-11-01 02:31Z"),
    ("America/Sao_Paulo", "2018-11-04 03:00Z"),  # midnight was skipped
    ("Australia/Lord_Howe", "2021-04-03 15:00Z"),  # by half an hour
    ("Australia/Lord_Howe", "2021-10-02 15:30Z"),
    ("Asia/Kathmandu", "2021-01-01 00:00Z"),
]


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


def ends(zone, hours, start, number, offset=0):
    clock = Clock(timedelta(hours=hours), timedelta(hours=offset), zone)
    first = clock.index(at(start))
    return " ".join(f"{clock.local(clock.end(first + n)):%H:%M}" for n in range(number))


def test_hourly_steps_run_through_clock_changes():
    assert ends("Europe/Berlin", 1, "2021-03-28 01:00+01:00", 3) == "01:00 03:00 04:00"
    assert ends("Europe/Berlin", 1, "2021-10-31 01:00+02:00", 4) == "01:00 02:00 02:00 03:00"


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "Asia/Kathmandu", "America/St_Johns"])
def test_hourly_steps_end_on_the_local_hour(zone):
    assert ends(zone, 1, "2021-07-01 00:00Z", 1).endswith(":00")


def test_longer_steps_follow_the_wall_clock():
    assert ends("America/St_Johns", 24, "2021-03-13 00:00Z", 3) == "00:00 00:00 00:00"
    assert ends("Europe/Berlin", 24, "2021-10-30 00:00Z", 3, offset=7) == "07:00 07:00 07:00"
    assert ends("Europe/Berlin", 2, "2021-03-28 00:00+01:00", 3, offset=1) == "01:00 03:00 05:00"
    assert ends("Europe/Berlin", 2, "2021-10-31 00:00+02:00", 3) == "00:00 02:00 04:00"


def test_steps_round_up():
    clock = Clock(timedelta(hours=2), timedelta(), "UTC")
    assert [clock.steps(timedelta(hours=hours)) for hours in (0, 1, 2, 3)] == [0, 1, 1, 2]


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(
    change=st.sampled_from(CHANGES),
    step=st.sampled_from([1, 15, 60, 72, 90, 120, 180, 1440, 10080]),
    offset=st.sampled_from([0, 10, 30, 60, 150, 420]),
    minutes=st.integers(-180, 180),
    seconds=st.sampled_from([-1, 0, 0.5, 1]),
)
def test_a_time_lies_in_its_step(change, step, offset, minutes, seconds):
    clock = Clock(timedelta(minutes=step), timedelta(minutes=offset), change[0])
    time = at(change[1]) + 60 * minutes + seconds
    index = clock.index(time)
    assert clock.end(index - 1) < time <= clock.end(index)
    assert clock.index(clock.end(index)) == index
