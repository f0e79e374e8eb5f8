"""Runs Kageyama's Kalman iteration once a day, taking that day's means for a steady state."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from clearwell.errors import SolveError
from clearwell.estimator.sludge_filter import Reading, SludgeFilter
from clearwell.models.arrays import Floats
from clearwell.models.sludge.state import State
from clearwell.models.sludge.steady_kalman import Survey, steady_kalman
from clearwell.models.sludge.works import Works


class DailyIteration:
    checkpointed = ("days", "steps", "settings", "expected", "readings")

    def __init__(self, works: Works, observed: list[str]) -> None:
        self._works = works
        self._outputs = sorted({works.layout.outputs[name] for name in observed})
        self._forget()

    def _forget(self) -> None:
        self.days, self.steps = 0.0, 0
        # Sums since the last iteration.
        self.settings = np.zeros(len(self._works.settings))
        self.expected = np.zeros(len(self._outputs))
        self.readings = np.zeros((len(self._outputs), 3))  # their count, surprise and spread

    def correct(
        self, model: SludgeFilter, settings: Floats, readings: list[Reading], days: float
    ) -> None:
        """Take in a step of `days`. If that completes a day, replace the state of `model`."""
        self.days, self.steps = self.days + days, self.steps + 1
        self.settings += settings
        self.expected += [model.expected(output) for output in self._outputs]
        for reading in readings:
            self.readings[self._outputs.index(reading.output)] += 1, *reading[1:]
        if self.days < 1 - 1e-6:
            return
        works, survey = replace(self._works, settings=self.settings / self.steps), self._survey()
        self._forget()
        if survey.outputs:
            # With no state to be found, the model carries on uncorrected for another day.
            with suppress(SolveError, np.linalg.LinAlgError):
                model.state = steady_kalman(works, State(model.state), survey).values

    def _survey(self) -> Survey:
        """Surprises are added to the model's mean, so one sample at noon can stand for the day."""
        seen = np.flatnonzero(self.readings[:, 0])
        counts, surprises, spreads = self.readings[seen].T
        means = np.maximum(self.expected[seen] / self.steps + surprises / counts, 0)
        return Survey([self._outputs[index] for index in seen], means, spreads / counts)
