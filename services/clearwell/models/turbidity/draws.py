"""Inlet scenarios: the recorded water or a changed one, with the settings usual for it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.turbidity.study import Study


class Draws(NamedTuple):
    parcels: Floats  # under current practice
    errors: Floats  # what the models miss, by stage: without it every spread would be too small


def resampled(study: Study, pool: Floats, count: int, seed: int) -> Draws:
    """Draw from the parcels in `pool`, evenly over their raw turbidity so as to miss no storm."""
    random = np.random.default_rng(seed)
    ranked = pool[np.argsort(pool[:, 0], kind="stable")]
    errors = [
        random.permutation(_evenly(response.usual_errors, count, random))
        for response in study.responses
    ]
    return Draws(_evenly(ranked, count, random), np.column_stack(errors))


def altered(
    study: Study, draws: Draws, times: Mapping[str, float], plus: Mapping[str, float]
) -> Draws:
    water = {
        name: study.train.values(draws.parcels, name) * times.get(name, 1.0) + plus.get(name, 0.0)
        for name in (*times, *plus)
    }
    return _with_water(study, draws, water) if water else draws


def normal(study: Study, draws: Draws, seed: int) -> tuple[Draws, float]:
    """Draw each quantity of the water from its own normal distribution, as the paper does.

    Also return the share of draws with a negative raw turbidity, which count as zero.
    """
    random, water = np.random.default_rng(seed), {}
    for name in study.train.water:
        values = study.train.values(draws.parcels, name)
        water[name] = random.normal(values.mean(), values.std(), len(values))
    return _with_water(study, draws, water), float(np.mean(water[study.train.columns[0]] < 0))


def _with_water(study: Study, draws: Draws, water: Mapping[str, Floats]) -> Draws:
    """The operators would answer the other water by their rule, and depart from it as they did."""
    train, before = study.train, draws.parcels
    after = train.changed(before, water)
    settings = {
        name: np.maximum(train.values(before, name) + own.usual(after) - own.usual(before), 0)
        for name, own in study.practices.items()
    }
    return draws._replace(parcels=train.changed(after, settings))


def _evenly(rows: Floats, count: int, random: np.random.Generator) -> Floats:
    places = (np.arange(count) + random.random(count)) * len(rows) / count
    return np.take(rows, places.astype(int), axis=0)
