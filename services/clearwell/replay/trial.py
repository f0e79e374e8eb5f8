"""A trial of seeking strategies, each on its own copy of one virtual plant."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from math import ceil

import numpy as np

from clearwell.controller.tuning import Tuning, tuning
from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.plant.control import Strategy, travel
from clearwell.plant.plant import Plant
from clearwell.replay.closed_loop import ClosedLoop, close_loop
from clearwell.replay.sweep import Sweep, sweep
from clearwell.replay.virtual_sludge import VirtualSludge

_KEY_PARAMETERS = ("mu_AUT", "mu_A", "K_h", "k_h", "q_PHA", "b_H", "Y_PO4")
_LEAST_PERIODS, _MOST_DAYS = 16, 3650


@dataclass(frozen=True, eq=False)
class Trial:
    plant: Plant  # as it truly is
    diurnal: bool = False
    noise: float = 0.0
    twin_error: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        plant = self.plant
        for name, start in zip(plant.actuators, self.start, strict=True):
            low, high = travel(plant, name)[:2]
            if not low <= start <= high:
                raise InputError(
                    f"actuators.{name}.range: [sludge] starts {plant.signals[name].measures} at "
                    f"{start:g}, outside {low:g} to {high:g}; change one of them"
                )

    @property
    def start(self) -> Floats:
        plant = self.plant
        return np.array([plant.works[plant.signals[n].measures or ""] for n in plant.actuators])

    @property
    def swing(self) -> float:
        return self.plant.sludge.diurnal.swing if self.diurnal and self.plant.sludge else 0.0

    @cached_property
    def tuning(self) -> Tuning:
        return tuning(self.plant)

    @cached_property
    def factors(self) -> dict[str, float]:
        """By which the twin's parameters differ from the truth."""
        if not self.twin_error:
            return {}
        known = {parameter.name for parameter in self.plant.works.layout.model.parameters}
        names = [name for name in _KEY_PARAMETERS if name in known]
        signs = np.random.default_rng([self.seed, 1]).choice([-1, 1], len(names)).tolist()
        return {name: 1 + sign * self.twin_error for name, sign in zip(names, signs, strict=True)}

    def sweep(self, on_point: Callable[[], None] = lambda: None) -> Sweep:
        return sweep(self.plant, self.swing, self.tuning.time_constant, on_point)

    def usual_days(self, swept: Sweep) -> int:
        """Return whole dither periods, enough to learn and reach the best in three quarters."""
        tuned, spans = self.tuning, np.array([np.ptp(axis) for axis in swept.axes])
        journey = float((np.abs(swept.best()[0] - self.start) / spans / tuned.speeds).max())
        period = float(tuned.periods.max())
        quarter = ceil((3 * tuned.window + 1.5 * journey) / 3 / period)
        return min(round(max(4 * quarter, _LEAST_PERIODS) * period), _MOST_DAYS)

    def run(
        self, strategy: Strategy, days: int, on_day: Callable[[], None] = lambda: None
    ) -> ClosedLoop:
        plant, truth = self.plant, self.plant.works
        # A parameter that differs between tanks is wrong by the same factor in each.
        wrong = {
            name: truth[name] * factor
            for name in truth.layout.constants
            if (factor := self.factors.get(name.rpartition(" ")[2]))
        }
        # Every strategy gets the same dither, so that a wrong twin changes the lead alone.
        control = plant.control.model_copy(
            update={"strategy": strategy, "time_constant": timedelta(self.tuning.time_constant)}
        )
        believed = plant.model_copy(update={"control": control}).with_values(wrong)
        virtual = VirtualSludge(plant, truth, swing=self.swing, noise=self.noise, seed=self.seed)
        return close_loop(believed, virtual, days, on_day)
