"""The sensor models of BSM1, a minute at a time: lags, then noise, clipping and sampling.

After Alex et al. (2008), "Benchmark Simulation Model no. 1 (BSM1)", section 7.
"""

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from clearwell.models.arrays import Floats
from clearwell.processes.activated_sludge.simulate.sections import Sensor


class _Response(NamedTuple):
    """A class of sensor. Times are in minutes."""

    lags: int  # equal, of first order, in series
    time_constant: float  # of each
    sampled_every: int = 1
    delayed: bool = False  # by one sample


_CLASSES = {
    "A": _Response(2, 1 / 3.89),
    "B0": _Response(8, 10 / 11.7724),
    "B1": _Response(8, 10 / 11.7724, 5),
    "C0": _Response(8, 20 / 11.7724),
    "C1": _Response(8, 20 / 11.7724, 5),
    "D": _Response(0, 0.0, 30, delayed=True),
}


class SensorModel:
    """One sensor, which has settled at the value `start`. Values are in its signal's unit.

    Its noise depends on `seed`, its name and the minute alone, so two plants can be given the same.
    """

    def __init__(self, name: str, sensor: Sensor, start: float, seed: int) -> None:
        self._response, self.range = _CLASSES[sensor.response], sensor.range
        self._deviation = sensor.noise * sensor.range[1]
        self._random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self._lagged = np.full(self._response.lags, start)
        self._minute = 0
        self._shown = self._analysed = float(np.clip(start, *self.range))
        self._noise = 0.0  # at the present minute

    def noise(self, minutes: int) -> Floats:
        """Draw the noise for so many minutes, and return it after that of the present one."""
        noise = np.append(self._noise, self._deviation * self._random.standard_normal(minutes))
        self._noise = noise[-1]
        return noise

    def read(self, true: Floats, noise: Floats) -> Floats:
        """Return a reading for each later minute, given values for now and each of those."""
        response, lagged = self._response, true[1:]
        if response.lags:
            to_outputs, to_state = _lag_matrices(response, len(lagged))
            known = np.concatenate([self._lagged, true])
            lagged, self._lagged = to_outputs @ known, to_state @ known
        readings = np.clip(lagged + noise[1:], *self.range)
        if response.sampled_every > 1:
            for index, value in enumerate(readings.tolist()):
                if (self._minute + index + 1) % response.sampled_every == 0:
                    self._shown = self._analysed if response.delayed else value
                    self._analysed = value
                readings[index] = self._shown
        self._minute += len(readings)
        return readings


@cache
def _lag_matrices(response: _Response, minutes: int) -> tuple[Floats, Floats]:
    """Return the maps from the lags' states and the inputs to each output, and to the last states.

    They are exact for an input that is linear between minutes: a first-order hold.
    """
    lags = response.lags
    # The input and its slope are two more states, ahead of the lags.
    system = np.zeros((lags + 2, lags + 2))
    system[1, 0] = 1
    system[2:, 1:] = (np.eye(lags, lags + 1) - np.eye(lags, lags + 1, 1)) / response.time_constant
    transition = expm(system)[2:]
    basis = np.eye(lags + minutes + 1)
    state, inputs, outputs = basis[:lags], basis[lags:], []
    for minute in range(minutes):
        slope = inputs[minute + 1] - inputs[minute]
        state = transition @ np.vstack([slope, inputs[minute], state])
        outputs.append(state[-1])
    return np.array(outputs), state
