"""From one step's situation to a forecast and its band."""

from typing import NamedTuple

import numpy as np

from clearwell.corrector.blend import Blend
from clearwell.corrector.correction import Correction
from clearwell.corrector.features import Situation
from clearwell.corrector.interval import Interval
from clearwell.models.arrays import Floats

# Of the level. Learning may find that small changes of the setting do less than the twin says. That
# is no evidence about a stopped pump, so any effect beyond this share counts in full.
_ORDINARY_EFFECT = 0.3
_FAR = 4.0  # half-widths


class Combined(NamedTuple):
    members: Floats
    weights: Floats
    value: float
    scale: float
    half_width: float
    low: float
    high: float


def ordinary_effect(now: Situation) -> float:
    """Return the part of the setting's effect that learning may scale."""
    most = _ORDINARY_EFFECT * now.level
    return min(max(now.setting_effect, -most), most)


def combine(
    now: Situation, correction: Correction | None, blend: Blend, interval: Interval
) -> Combined:
    ordinary = ordinary_effect(now)
    unchanged, expected = now.level + now.setting_effect - ordinary, now.level + now.change
    linear = network = 0.0
    trust = 1.0
    if correction is not None:
        linear, network = correction.errors(now.features, ordinary)
        trust = 1 / (1 + correction.scaling.novelty(now.features))
    members = np.maximum([unchanged, expected, expected + linear, expected + network], 0.0)
    weights = blend.trusting(trust)
    value = float(weights @ members)
    scale = interval.scale(value - now.level, now.silent, trust)
    half_width = interval.half_width(scale, value)

    # Past errors say nothing of an upset. If the kinetics, the level or the level of a moment ago
    # tells a quite different story, or a reading is in doubt, the band holds that story too.
    stories = [s for s in (expected, now.level, now.earlier) if abs(s - value) > _FAR * half_width]
    if not np.isnan(now.doubted):
        stories.append(now.doubted)
    low, high = min([value - half_width, *stories]), max([value + half_width, *stories])
    return Combined(members, weights, value, scale, half_width, max(low, 0.0), high)
