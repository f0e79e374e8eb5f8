"""A twin whose key parameters are wrong, to try a controller on a plant that is not its model."""

from collections.abc import Mapping

import numpy as np

from clearwell.processes.activated_sludge.config import ActivatedSludgePlant

_KEY_PARAMETERS = ("mu_AUT", "mu_A", "K_h", "k_h", "q_PHA", "b_H", "Y_PO4", "k_H", "b_H_O2")


def wrong_factors(plant: ActivatedSludgePlant, error: float, seed: int) -> dict[str, float]:
    """Return a factor of 1 + `error` or 1 - `error` for each key parameter of the plant's model."""
    if not error:
        return {}
    known = {parameter.name for parameter in plant.flowsheet.layout.model.parameters}
    names = [name for name in _KEY_PARAMETERS if name in known]
    signs = np.random.default_rng([seed, 1]).choice([-1, 1], len(names)).tolist()
    return {name: 1 + sign * error for name, sign in zip(names, signs, strict=True)}


def with_factors(plant: ActivatedSludgePlant, factors: Mapping[str, float]) -> ActivatedSludgePlant:
    """Return the plant with these parameters multiplied, by the same factor in each tank."""
    truth = plant.flowsheet
    return plant.with_values(
        {
            name: truth[name] * factor
            for name in truth.layout.constants
            if (factor := factors.get(name.rpartition(" ")[2]))
        }
    )
