"""A basin's t10 and mixing, from the outlet's response to a step or a pulse of tracer.

Both tests give F, the cumulative residence time distribution. Times are in minutes from the dosing,
and concentrations in any one unit. t10 earns disinfection credit, so every doubt shortens it.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression, least_squares
from scipy.special import gammainc

from clearwell.errors import ArgumentError, InputError
from clearwell.models.arrays import Floats

Test = Literal["step", "pulse"]

_FEWEST_SAMPLES = 6  # after the dosing
_MOST_TANKS = 10_000
_MOST_GAP = 0.3  # between the samples around t10, as a share of t10
_MOST_DRIFT = 0.05  # of a step that has levelled off, over the last quarter of the record
_MOST_ERROR = 0.05  # standard error of F at t10
_MOST_MISFIT = 0.05


class TanksFit(NamedTuple):
    """The equal stirred tanks in series whose F is nearest to the measured one."""

    tanks: float
    mean: float  # min in all the tanks
    misfit: float  # root mean square, in F


@dataclass(frozen=True)
class TracerResult:
    """What a tracer test shows. Times are in minutes, and None where the record ends too soon."""

    test: Test
    receding: bool  # the step was a fall
    baseline: float  # the concentration before the test
    t10: float
    t50: float | None
    t90: float | None
    mean: float | None  # residence time
    baffling_factor: float  # t10 / (V/Q)
    fit: TanksFit
    recovery: float | None  # the share of a pulse that reached the outlet
    warnings: tuple[str, ...]


class _Distribution(NamedTuple):
    """F at each sample's time."""

    measured: Floats
    upper: Floats  # the same with each doubt settled upwards, from which t10 is read
    error: float  # standard error near t10
    mean: float | None  # min
    size: float  # a step's height, or a pulse's area


def analyse(
    minutes: Floats,
    concentration: Floats,
    nominal: float,
    *,
    test: Test | None = None,
    dose: float | None = None,
    background: float | None = None,
    pulse_area: float | None = None,
) -> TracerResult:
    """Return the figures of a tracer test. Raise InputError if it cannot give a t10.

    `nominal` is V/Q in minutes, `dose` the height of a step, and `pulse_area` a pulse's mass over
    the flow, in concentration times minutes. Samples up to time zero give the baseline.
    """
    before, after = concentration[minutes <= 0], minutes > 0
    t, group = np.unique(minutes[after], return_inverse=True)
    if len(t) < _FEWEST_SAMPLES:
        raise InputError(
            f"too few samples: {len(t)} after the dosing, and {_FEWEST_SAMPLES} are needed"
        )
    c = np.bincount(group, concentration[after]) / np.bincount(group)
    noise, smooth = _noise(c), _despiked(c)
    baseline, baseline_error = background or 0.0, 0.0
    start = float(np.median(before)) if len(before) else baseline
    receding = test != "pulse" and bool(start - smooth[-1] > max(smooth.max() - start, 5 * noise))
    if receding and background is not None and start > background:
        dose = dose or start - background
    if len(before) and (receding or background is None):
        baseline, baseline_error = start, noise / math.sqrt(len(before))
    rise = baseline - c if receding else c - baseline
    peak, end = _despiked(rise)[:-1].max(), np.median(rise[-3:])
    if peak <= 5 * noise or np.ptp(np.append(smooth, start)) == 0:
        raise InputError(
            "no rise: the concentration stays within its noise of the background; "
            "check the column, and that sampling went on for long enough"
        )
    if background is None and not len(before) and rise[0] > max(0.02 * peak, 3 * noise):
        raise ArgumentError(
            f"the first sample is already {c[0]:g}, which may be tracer or background; "
            "give `background`, or add a sample from before the dosing at time 0"
        )
    test = test or ("pulse" if end < 0.85 * peak - 3 * noise else "step")
    if (pulse_area if test == "step" else dose) is not None:
        raise ArgumentError(
            f"this was taken as a {test} test, but `dose` is for a step and `mass` for a pulse; "
            "leave one out, or give `test`"
        )

    warnings: list[str] = []
    t, rise = np.append(0.0, t), np.append(0.0, rise)
    if test == "step":
        curve = _step(t, rise, noise, baseline_error, dose, warnings)
    else:
        curve = _pulse(t, rise, noise, baseline_error, warnings)
    t10 = _t10(t, curve, warnings)
    if t10 > nominal:
        raise ArgumentError(
            f"t10 is {t10:.4g} min and V/Q only {nominal:.4g} min, but a baffling factor cannot be "
            "above 1; check the unit of time, `start`, `flow` and `volume`"
        )
    monotone = isotonic_regression(curve.measured).x
    t50, t90 = (_crossing(t, monotone, level) for level in (0.5, 0.9))
    fit = fit_tanks(t[1:], curve.measured[1:], t50 or t[-1])
    recovery = curve.size / pulse_area if pulse_area else None
    warnings += _doubts((curve.mean or fit.mean) / nominal, fit.misfit, recovery)
    return TracerResult(
        test, receding, baseline, t10, t50, t90, curve.mean, t10 / nominal, fit, recovery,
        tuple(warnings),
    )  # fmt: skip


def fit_tanks(minutes: Floats, cumulative: Floats, guess: float) -> TanksFit:
    """Fit a gamma distribution to F by least squares, from a `guess` of its mean in minutes."""

    def residuals(logs: Floats) -> Floats:
        tanks, mean = np.exp(logs)
        return np.asarray(gammainc(tanks, tanks * minutes / (mean * guess)) - cumulative)

    fit = least_squares(residuals, [1.0, 0.0], bounds=([0, -5], [math.log(_MOST_TANKS), 5]))
    tanks, mean = np.exp(fit.x).tolist()
    return TanksFit(min(tanks, _MOST_TANKS), mean * guess, math.sqrt(np.mean(fit.fun**2)))


def _step(
    t: Floats, rise: Floats, noise: float, offset: float, dose: float | None, warnings: list[str]
) -> _Distribution:
    """Return F as the rise over the step's height. `offset` is the baseline's standard error."""
    smooth, last = _despiked(rise), t >= min(0.75 * t[-1], t[-3])
    plateau = float(np.median(rise[last]))
    drift = np.polyfit(t[last], smooth[last], 1)[0] * np.ptp(t[last])
    if plateau < 0.5 * smooth.max() and rise[-1] < 0.5 * smooth.max():
        raise ArgumentError("the curve falls again, which a step does not; check `test`")
    if plateau > 0 and abs(drift) < _MOST_DRIFT * plateau + noise:
        # Dividing by more tracer than arrived would lengthen t10.
        height = min(plateau, dose or plateau)
        if dose and abs(plateau / dose - 1) > 0.1:
            warnings.append(
                f"The step levels off at {plateau:.3g}, but the dose is {dose:g}. "
                "Took the smaller, which shortens t10."
            )
    elif dose:
        height = dose
    else:
        raise ArgumentError(
            "the step has not levelled off, so its height is unknown; give `dose`, or sample longer"
        )
    measured, mean = rise / height, None
    if (reached := smooth.max() / height) < 0.9:
        warnings.append(f"The tail is cut off at {reached:.0%} of the dose, so the fit is rough.")
    elif tail := _tail(t, 1 - measured, noise / height):
        mean = float(trapezoid(1 - measured, t)) + tail[0] * tail[1]
    return _Distribution(
        measured, smooth / height, math.hypot(noise, offset) / height, mean, height
    )


def _pulse(
    t: Floats, rise: Floats, noise: float, offset: float, warnings: list[str]
) -> _Distribution:
    """Return F as the share of the curve's area. `offset` is the baseline's standard error."""
    rise = np.append(rise[1], rise[1:])  # tracer in the first sample may have come at once
    smooth, area = _despiked(rise), cumulative_trapezoid(rise, t, initial=0)
    # Area that is extrapolated, or that one wild sample adds, would lengthen t10.
    certain = min(area[-1], trapezoid(smooth, t))
    tail = _tail(t, rise / smooth.max(), noise / smooth.max())
    level, decay = (tail[0] * smooth.max(), tail[1]) if tail else (0.0, 0.0)
    if tail is None or level * decay >= 0.5 * certain:
        raise ArgumentError(
            "the pulse has not come back towards the background, so its area is unknown; "
            "sample longer, or check `background` and `test`"
        )
    total = float(area[-1] + level * decay)
    if (missing := level * decay / total) > 0.02:
        warnings.append(
            f"The tail is cut off: {missing:.0%} of the area is extrapolated. "
            "t10 leaves that out, which shortens it."
        )
    mean = float(trapezoid(t * rise, t) + level * decay * (t[-1] + decay)) / total
    early = np.diff(t[: np.argmax(area >= 0.1 * certain) + 1])
    error = math.hypot(noise * np.linalg.norm(early), offset * (early.sum() - 0.1 * t[-1]))
    return _Distribution(area / total, area / certain, error / certain, mean, total)


def _tail(t: Floats, y: Floats, noise: float) -> tuple[float, float] | None:
    """Return the last value and the time constant of a curve that decays from a peak of 1.

    Both are zero if it has died away, and there are none if it is not decaying.
    """
    if np.median(y[-3:]) <= max(0.01, 3 * noise):
        return 0.0, 0.0
    peak = t[np.argmax(_despiked(y))]
    last = (t >= min(t[-1] - (t[-1] - peak) / 3, t[-3])) & (y > 0)
    # The weights undo the logarithm's stretching of the noise.
    slope, intercept = np.polyfit(t[last] - t[-1], np.log(y[last]), 1, w=y[last])
    return (math.exp(intercept), -1 / float(slope)) if slope * t[-1] < -0.1 else None


def _t10(t: Floats, curve: _Distribution, warnings: list[str]) -> float:
    """Return when F first comes within one standard error of 10%."""
    if curve.error > _MOST_ERROR:
        raise InputError(
            f"the samples are too noisy to place t10: F is uncertain by {curve.error:.0%}; "
            "use more tracer, or sample more often"
        )
    level = 0.1 - curve.error
    if (t10 := _crossing(t, curve.upper, level)) is None:
        raise ArgumentError("the rise never reaches 10% of the dose; check `dose` and its unit")
    if (index := int(np.argmax(curve.upper >= level))) == 1:
        raise ArgumentError(
            f"the first sample, at {t[1]:.4g} min, is already at or above 10% of the tracer; "
            "sample sooner, or check `background` and `start`"
        )
    earlier, later = t[index - 1 : index + 1].tolist()
    if later - earlier <= _MOST_GAP * t10:
        return t10
    warnings.append(
        f"Sampling is sparse around t10, with nothing between {earlier:.4g} and {later:.4g} min. "
        "Took the earlier time."
    )
    return float(earlier)


def _doubts(mean_ratio: float, misfit: float, recovery: float | None) -> list[str]:
    """Return warnings of figures that disagree. `mean_ratio` is the mean residence time by V/Q."""
    warnings = []
    if abs(mean_ratio - 1) > 0.2:
        cause = "part of the basin may be stagnant" if mean_ratio < 1 else "t10 may be too long"
        warnings.append(
            f"The mean residence time is {mean_ratio:.0%} of V/Q, so {cause}. "
            "Check the flow, the volume and the times."
        )
    if misfit > _MOST_MISFIT:
        warnings.append(f"Tanks in series fit this curve poorly: they miss F by {misfit:.0%}.")
    if recovery is not None and abs(recovery - 1) > 0.1:
        warnings.append(f"The recovery is {recovery:.0%}. Check the mass, flow and background.")
    return warnings


def _crossing(t: Floats, cumulative: Floats, level: float) -> float | None:
    """Return when F first reaches `level`, by linear interpolation."""
    if not (index := int(np.argmax(cumulative >= level))):
        return None
    return float(np.interp(level, cumulative[index - 1 : index + 1], t[index - 1 : index + 1]))


def _despiked(values: Floats) -> Floats:
    """Return the running median of three, which leaves a monotone curve exactly as it is."""
    return np.asarray(median_filter(values, 3, mode="nearest"))


def _noise(values: Floats) -> float:
    """Return the noise's standard deviation, from fourth differences, which remove the curve."""
    # Of unit normal noise they have a variance of 70, and a median size of 0.6745 deviations.
    return float(np.median(np.abs(np.diff(values, 4)))) / (0.6745 * math.sqrt(70))
