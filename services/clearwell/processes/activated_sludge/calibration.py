"""The calibration of an activated-sludge plant: its measurements, methods and likely faults."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from clearwell.calibrator.fit import fit
from clearwell.calibrator.method import CalibrationData, CalibrationInput, KindCalibration
from clearwell.calibrator.result import Calibration, Misfit
from clearwell.errors import InputError
from clearwell.plant.clock import DAY
from clearwell.plant.tables import censored_value
from clearwell.processes.activated_sludge.calibration_problems import (
    DailyMeansProblem,
    SteadyProblem,
    sludge_problem,
)
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.lqr_calibration import paper_calibration
from clearwell.processes.activated_sludge.prediction_error import filtered_calibration
from clearwell.processes.activated_sludge.signal_map import Series
from clearwell.wording import listed_few

if TYPE_CHECKING:
    import pandas as pd

_FRACTIONS = "wrong influent fractions"
_CAUSES = {
    "TSS": (f"{_FRACTIONS} (above all the inert solids, X_I)", "a wrong waste or return flow"),
    "COD": (_FRACTIONS, "a wrong waste or return flow"),
    "SCOD": (f"{_FRACTIONS} (above all the inert solubles, S_I)",),
    "DO": ("a wrong oxygen saturation", "a wrong influent load"),
    "NH4-N": ("a wrong influent nitrogen load", "wrong return or recycle flows"),
    "NO3-N": (f"{_FRACTIONS} (the readily degradable COD)", "a wrong recycle flow"),
    "PO4-P": (f"{_FRACTIONS} (the acetate, S_A)", "a wrong waste flow", "dosing left out"),
    "alkalinity": ("a wrong influent alkalinity",),
}
# A sensor of the second that is off throughout is taken up by the first, and leaves no misfit.
_CONFOUNDED = {"kla": "DO", "alpha": "DO", "Y_PO4": "PO4-P"}
_NOTABLE_FACTOR = 1.2  # times the prior, either way
_FILTERED = (
    "The model's values are the Kalman filter's predictions of each reading from the earlier ones. "
    "clearwell replay shows how well it forecasts further ahead. The values make up for "
    "whatever the plant file has wrong, and for a load that is not measured, so they have no "
    "intervals."
)
_ASSUMPTIONS: dict[type, list[str]] = {
    SteadyProblem: [
        "The plant is taken to be at a steady state. Under a daily load its mean ammonia is "
        "higher than that, and the nitrifiers' growth rate then comes out too low."
    ],
    DailyMeansProblem: [
        "The measurements are taken as means of whole days, under a daily load like that of "
        "[sludge.diurnal]. Samples from one hour of the day can bias the fit beyond its intervals."
    ],
}


def calibrate_sludge(
    plant: ActivatedSludgePlant,
    series: Sequence[Series],
    in_use: Mapping[str, float] | None = None,
    on_stage: Callable[[], None] = lambda: None,
) -> Calibration:
    """Fit the plant to `series`, by the method and the parameters of its `[calibration]`."""
    settings = plant.calibration
    if (data := settings.data) == "filtered":
        raise InputError(
            'calibration.data = "filtered" takes online records, and the default method'
        )
    if settings.method == "default":
        swing = plant.sludge.diurnal.swing
        problem = sludge_problem(plant.flowsheet, series, settings.fit, data, swing)
        return replace(fit(problem, in_use, on_stage), notes=_ASSUMPTIONS.get(type(problem), []))
    if settings.fit or settings.data == "dynamic":
        raise InputError(
            'calibration.method = "paper" fits its own five parameters to a steady state; '
            "leave out calibration.fit and calibration.data"
        )
    return paper_calibration(plant.flowsheet, series, on_stage, in_use)


class SludgeCalibration(KindCalibration[ActivatedSludgePlant]):
    """Fits a flowsheet to its online records, or to surveys of its tanks."""

    @property
    def usual_days(self) -> float | None:
        # Each step of a dynamic fit takes some seconds per fortnight.
        return None if self.plant.calibration.data == "filtered" else 28.0

    def fit(
        self,
        measured: CalibrationData | Sequence[Series],
        in_use: Mapping[str, float] | None,
        on_stage: Callable[[], None],
    ) -> Calibration:
        settings = self.plant.calibration
        if isinstance(measured, CalibrationData):
            if (settings.data, settings.method) == ("filtered", "default"):
                result = filtered_calibration(self.plant, measured, in_use, on_stage)
                return replace(result, notes=[_FILTERED])
            measured = _series(self.plant, measured)
        return calibrate_sludge(self.plant, measured, in_use, on_stage)

    def read_surveys(
        self, paths: Sequence["Path | pd.DataFrame"], days: float | None
    ) -> CalibrationInput | None:
        # Late, for the live calibrator reads no tables.
        from clearwell.processes.activated_sludge.tables import survey

        surveys = survey.read_surveys(self.plant, paths)
        return survey.from_surveys(surveys, days) if surveys else None

    def describe(self, misfit: Misfit) -> tuple[str, list[str]]:
        place, _, quantity = misfit.what.rpartition(" ")
        causes = _CAUSES.get(quantity, (_FRACTIONS, "wrong flows"))
        if not place:
            return f"{quantity}, over all places,", [*causes]
        return misfit.what, ["an untypical sample there", "a bias in a place next to it", *causes]

    def cautions(self, calibration: Calibration) -> list[str]:
        cautions = list(_possible_sensor_bias(calibration))
        stated = self.plant.sludge.flowsheet.layout.local
        local = [name for name in self.plant.flowsheet.layout.local if name not in stated]
        if local and calibration.method == "default":
            cautions.append(
                f"Not fitted, as the parameters in use set them by tank: {listed_few(local)}."
            )
        return cautions

    def in_order(self, series: list[str]) -> list[str]:
        """Sort by quantity, and within it as the water flows."""
        quantities = [name.rpartition(" ")[2] for name in series]
        outputs = self.plant.flowsheet.layout.outputs
        return sorted(series, key=lambda n: (quantities.index(n.rpartition(" ")[2]), outputs[n]))

    def unit(self, series: str) -> str:
        return self.plant.flowsheet.layout.units[series]


def _series(plant: ActivatedSludgePlant, data: CalibrationData) -> list[Series]:
    """Return each signal and analyte in the model's units, by days from the first step's end."""
    signal_map, start = plant.signal_map(), plant.clock.end(data.first_step)
    days = np.arange(len(data.values)) * plant.clock.step / DAY
    series = []
    for signal in signal_map.online:
        values = data.values[:, plant.signal_index(signal.name)] * signal.scale
        good = ~np.isnan(values)
        series.append(Series(signal.quantity, values[good], days[good], signal.accuracy))
    online = {s.quantity for s in series if len(s.values)}
    lab_drivers = [analyte for analyte in signal_map.lab_drivers if analyte.quantity not in online]
    for analyte in signal_map.lab_observers + lab_drivers:
        results = sorted(
            (
                (r.sampled.seconds - start) / DAY,
                censored_value(r.value * analyte.scale, r.below_detection),
            )
            for r in data.lab
            if r.analyte == analyte.name
        )
        inside = [result for result in results if 0 <= result[0] <= days[-1]]
        # The influent is better known from an old sample than from none.
        if not inside and analyte in lab_drivers:
            inside = results[-1:]
        if inside:
            times, values = np.array(inside).T
            series.append(Series(analyte.quantity, values, times, analyte.accuracy))
    return series


def _possible_sensor_bias(calibration: Calibration) -> Iterator[str]:
    """Yield a caution for each fitted change that a biased sensor would explain as well."""
    measured = {name.rpartition(" ")[2] for name in calibration.data.series.tolist()}
    for parameter, quantity in _CONFOUNDED.items():
        changed = [
            f"{p.unknown.name} ({p.value / p.unknown.prior - 1:+.0%})"
            for p in calibration.parameters
            if p.unknown.name.rpartition(" ")[2] == parameter
            and not p.unknown.prior / _NOTABLE_FACTOR < p.value < p.unknown.prior * _NOTABLE_FACTOR
        ]
        if changed and quantity in measured:
            yield (
                f"The fit moved {listed_few(changed)}. A biased {quantity} sensor would do that "
                "too, and leave no misfit; check it against a reference."
            )


CALIBRATION = SludgeCalibration
