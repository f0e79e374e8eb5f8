"""Mixing and chemistry inside the virtual waterworks.

On purpose this shares nothing with `clearwell.models`, or a test of the twin would only show
that it agrees with itself. The basins mix, short-circuit and have a stagnant corner; organic
matter comes in two kinds; the walls take chlorine. The constants are invented, of plausible size.
"""

import math

from clearwell.processes.disinfection.virtual.river import RawWater

VOLUME = 5000.0  # m3 in all

_TANKS = 6  # stirred, in series
_OPEN_TANKS = 4  # the first ones, which see the sun
_STAGNANT = 0.1 * VOLUME  # m3 beside the middle tank
_TANK = (VOLUME - _STAGNANT) / _TANKS
_EXCHANGE = 0.05  # share of the flow that passes through the stagnant corner
_SHORT_CIRCUIT = 0.06  # share of the flow that goes from the first tank straight to the last
_SUBSTEPS = 6  # per hour, at least

_WALL = 0.025  # 1/h at 20 C
_PHOTOLYSIS = 3.2e-4  # 1/h per W/m2, for hypochlorite in clear water
_THETA = 1.05  # factor on reaction rates per degree C

_MONOCHLORAMINE = 5.06  # mg Cl2 per mg N, at one mole to one
_BREAKPOINT = 8.6  # mg Cl2 per mg N that leave neither ammonia nor combined chlorine
_FREE_PER_COMBINED = _BREAKPOINT / _MONOCHLORAMINE - 1  # mg used to destroy a mg
_BREAKPOINT_RATE = 6.0  # L/(mg h) at 20 C
_COMBINED_DECAY = 0.005  # 1/h at 20 C

# A tank is a list: free chlorine, five demands and combined chlorine in mg Cl2/L, and THM in ug/L.
_FREE, _AMMONIA, _FRESH, _HUMIC, _COMBINED, _THM = 0, 2, 3, 4, 6, 7
_FRESH_YIELD, _HUMIC_YIELD = 25.0, 55.0  # ug of THM for each mg of chlorine that they take


class Basins:
    """The contact basins, as stirred tanks that hold chlorine and its demands in mg Cl2/L.

    With `chloramines`, ammonia at once turns free chlorine into combined chlorine, which more free
    chlorine destroys. Without, it is a plain demand of the same size.
    """

    def __init__(self, steps_per_hour: int = 1, *, chloramines: bool = False) -> None:
        self._chloramines = chloramines
        self._substeps = math.ceil(_SUBSTEPS / steps_per_hour)  # in a step
        self._substeps_per_hour = self._substeps * steps_per_hour
        self._tanks = [[0.0] * 8 for _ in range(_TANKS + 1)]  # the last is the stagnant corner
        self.fill = 1.0  # the share of the volume that holds water; a change moves no chlorine
        self.consumed = 0.0  # g of chlorine so far, by the water, the walls and the sun
        self.delivered = 0.0  # g of chlorine so far through the outlet

    @property
    def residual(self) -> float:
        """Free chlorine at the outlet, in mg/L."""
        return self._tanks[_TANKS - 1][_FREE]

    @property
    def combined(self) -> float:
        """Combined chlorine at the outlet, in mg Cl2/L."""
        return self._tanks[_TANKS - 1][_COMBINED]

    @property
    def thm(self) -> float:
        """Trihalomethanes at the outlet, in ug/L."""
        return self._tanks[_TANKS - 1][_THM]

    @property
    def held(self) -> float:
        """Grams of free and combined chlorine in the basins."""
        *tanks, corner = (tank[_FREE] + tank[_COMBINED] for tank in self._tanks)
        return self.fill * (_TANK * sum(tanks) + _STAGNANT * corner)

    def step(self, dose: float, raw: RawWater, solar: float) -> None:
        """Advance one step at a dose in mg/L and sunshine in W/m2."""
        per_hour = self._substeps_per_hour
        temperature_factor = math.pow(_THETA, raw.temperature - 20)
        hypochlorite = 1 / (1 + math.pow(10, 7.55 - raw.ph))
        acid = 2 * (1 - hypochlorite)  # about 1 at pH 7.5
        demands = (  # mg Cl2/L, and L/(mg h) at 20 C
            (0.63 * raw.iron + 5.06 * raw.nitrite, 60.0),
            (_MONOCHLORAMINE * raw.ammonia, 0.0)  # `_chloraminate` takes it
            if self._chloramines
            else (_BREAKPOINT * raw.ammonia, 2.2),
            (1.1 * raw.fresh_carbon, 1.6 * acid),
            (1.3 * raw.humic_carbon, 0.075 * acid),
            (1.29 * raw.manganese, 0.3 * hypochlorite),
        )
        inlet = [dose, *(demand for demand, _ in demands), 0.0, 0.0]
        rates = [rate * temperature_factor / per_hour for _, rate in demands]
        light = _PHOTOLYSIS * solar * (0.25 + 0.75 * hypochlorite) / (1 + raw.turbidity / 40)
        kept_in_shade = math.exp(-_WALL * temperature_factor / per_hour)
        kept_in_sun = kept_in_shade * math.exp(-light / per_hour)

        parts = max(math.ceil(raw.flow / per_hour / (self.fill * _TANK)), 1)

        for _ in range(self._substeps):
            for _ in range(parts):
                self._mix(inlet, raw.flow / per_hour / parts)
            for i, tank in enumerate(self._tanks):
                used = _react(tank, rates, kept_in_sun if i < _OPEN_TANKS else kept_in_shade)
                if self._chloramines:
                    used += _chloraminate(tank, temperature_factor / per_hour)
                self.consumed += used * self.fill * (_TANK if i < _TANKS else _STAGNANT)

    def pass_tracer(self, concentration: float, volume: float) -> None:
        """Push through so many m3 with a tracer, which mixes like chlorine and never reacts."""
        self._mix([concentration, *[0.0] * _THM], volume)

    def _mix(self, inlet: list[float], volume: float) -> None:
        """Push a volume of water, in m3, through the tanks."""
        old = self._tanks
        self.delivered += volume * (self.residual + self.combined)
        volume /= self.fill
        share = volume / _TANK
        main, middle, last = share * (1 - _SHORT_CIRCUIT), _TANKS // 2, _TANKS - 1
        new = [_blend(old[0], inlet, share)]
        new += [_blend(old[i], old[i - 1], main) for i in range(1, last)]
        new.append(_blend(old[last], _blend(old[last - 1], old[0], _SHORT_CIRCUIT), share))
        new.append(_blend(old[-1], new[middle], _EXCHANGE * volume / _STAGNANT))
        new[middle] = _blend(new[middle], old[-1], _EXCHANGE * share)
        self._tanks = new


def _blend(water: list[float], other: list[float], share: float) -> list[float]:
    return [a + share * (b - a) for a, b in zip(water, other, strict=True)]


def _react(tank: list[float], rates: list[float], kept: float) -> float:
    """React in place for one substep, and return the free chlorine used."""
    free, fresh, humic = tank[_FREE], tank[_FRESH], tank[_HUMIC]
    for i, rate in enumerate(rates, start=1):
        taken = _second_order(rate, free, tank[i])
        free -= taken
        tank[i] = tank[i] - taken  # not in place, for a tank may hold arrays
    tank[_THM] += _FRESH_YIELD * (fresh - tank[_FRESH]) + _HUMIC_YIELD * (humic - tank[_HUMIC])
    used = tank[_FREE] - free * kept
    tank[_FREE] = free * kept
    return used


def _chloraminate(tank: list[float], hours: float) -> float:
    """Form and destroy combined chlorine in place for `hours` at 20 C. Return the chlorine lost."""
    formed = min(tank[_FREE], tank[_AMMONIA])
    free, combined = tank[_FREE] - formed, tank[_COMBINED] + formed
    taken = _second_order(_BREAKPOINT_RATE * hours, free, _FREE_PER_COMBINED * combined)
    left = (combined - taken / _FREE_PER_COMBINED) * math.exp(-_COMBINED_DECAY * hours)
    tank[_AMMONIA] -= formed
    tank[_FREE], tank[_COMBINED] = free - taken, left
    return taken + combined - left


def _second_order(rate: float, free: float, demand: float) -> float:
    """Return the mg/L of free chlorine that a demand takes in a substep, at `rate` in L/mg.

    It is implicit in both partners, so that it never takes more than there is of either.
    """
    return rate * free * demand / (1 + rate * (free + demand))
