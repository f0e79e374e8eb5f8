import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearwell.safety.quality import SignalCheck
from clearwell.v1.frame_pb2 import Quality
from tests.support import small_plant

NOISY = list(0.5 + 0.01 * np.random.default_rng(0).standard_normal(60))


def verdicts(series, signal="residual", **plant_settings):
    plant = small_plant(**plant_settings)
    check = SignalCheck(plant, signal)
    qualities = (check.check([] if value is None else [value])[1] for value in series)
    return [Quality.Name(quality).removeprefix("QUALITY_").lower() for quality in qualities]


def test_ordinary_noise_is_never_flagged():
    noise = 0.5 + 0.03 * np.random.default_rng(1).standard_normal(5000)
    assert set(verdicts(noise.round(2))) == {"good"}


def test_range_is_inclusive():
    found = verdicts([0, 5, 5.01, -0.5], residual=", range = [0, 5]")
    assert found == ["good", "good", "range", "range"]


def test_an_impossible_reading_is_not_averaged_in():
    plant = small_plant()
    check = SignalCheck(plant, "residual")
    assert check.check([0.4, 9999.0, 0.6])[0] == pytest.approx(0.5)


def test_a_lone_spike_is_flagged_and_the_return_is_not():
    assert verdicts([*NOISY, 2.0, 0.5])[-2:] == ["spike", "good"]


def test_a_real_step_is_believed_from_its_second_reading():
    assert verdicts([*NOISY, 1.5, 1.52, 1.49])[-3:] == ["spike", "good", "good"]


def test_a_setting_may_jump_and_stand_still():
    assert set(verdicts([*NOISY, 3.0, *[3.0] * 100], signal="dose")) == {"good"}


def test_a_fall_to_zero_is_believed_at_once_and_for_as_long_as_it_lasts():
    assert set(verdicts([*NOISY, *[0.0] * 100])) == {"good"}


def test_a_stuck_analyser_is_flagged_until_it_moves():
    found = verdicts([*NOISY * 5, *[0.5] * 10, 0.51])[-11:]
    assert found == ["good"] * 6 + ["flat"] * 4 + ["good"]


def test_a_coarse_log_may_repeat_itself_for_longer():
    log = np.repeat(np.tile([0.5, 0.6], 40), 8)
    assert set(verdicts(log)) == {"good"}
    assert verdicts([*log, *[0.5] * 200])[-1] == "flat"


@pytest.mark.parametrize(("setting", "last"), [('"2 h"', "flat"), ("false", "good")])
def test_the_plant_file_sets_or_turns_off_the_flat_check(setting, last):
    found = verdicts([*NOISY, *[0.5] * 20], residual=f", flat_after = {setting}")
    assert found[len(NOISY) + 1 :] == ["good", *[last] * 18]


def test_missing_becomes_stale():
    found = verdicts([0.5, None, None, None, 0.5], residual=', stale_after = "2 h"')
    assert found == ["good", "missing", "missing", "stale", "good"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.floats(0.01, 20), min_size=2, max_size=12))
def test_a_trend_is_never_locked_out(rises):
    found = verdicts([*NOISY, *(0.6 + np.cumsum(rises) / 15)])
    assert "spike,spike" not in ",".join(found)
