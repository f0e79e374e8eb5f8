"""What a calibration is given, and the interface through which a kind of process is calibrated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from clearwell.calibrator.result import Calibration, Misfit
from clearwell.models.arrays import Floats
from clearwell.plant import registry
from clearwell.plant.plant import Plant
from clearwell.v1.inputs_pb2 import LabResult

if TYPE_CHECKING:
    import pandas as pd

P = TypeVar("P", bound=Plant)


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """Consecutive steps of a plant's frames and its lab results, in the units of a frame."""

    first_step: int
    values: Floats  # a row for every step, and a column per signal; NaN unless good
    lab: Sequence[LabResult] = ()  # all that had been reported by the last step, each once


@dataclass(frozen=True, eq=False)
class CalibrationInput:
    """Measurements that are ready to fit, and what was noticed while reading them."""

    measured: Any  # a CalibrationData, or what the kind's `read_surveys` gives its `fit`
    files: list[str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False  # whether a table says so of itself


class KindCalibration(ABC, Generic[P]):
    """How one kind of process is calibrated, and how its misfits are explained."""

    chart_note: ClassVar[str] = ""  # what the report should say of its charts of the fit

    def __init__(self, plant: P) -> None:
        """Raise InputError if the plant's [calibration] asks for what the kind cannot do."""
        self.plant = plant

    @property
    def usual_days(self) -> float | None:
        """The days at the end of a table that are fitted by default, or None for all."""
        return None

    @abstractmethod
    def fit(
        self,
        measured: CalibrationData,
        in_use: Mapping[str, float] | None,
        on_stage: Callable[[], None],
    ) -> Calibration:
        """Fit the model to `measured`, and validate the result against the values `in_use`.

        The plant's own values are the priors, so that refits cannot wander off step by step.
        """

    def read_surveys(
        self, paths: Sequence["Path | pd.DataFrame"], days: float | None
    ) -> CalibrationInput | None:
        """Read tables in a form of the kind's own. Return None if they are ordinary records."""
        return None

    def describe(self, misfit: Misfit) -> tuple[str, list[str]]:
        """Return the name of what misfits, and its likely causes other than the sensor."""
        return misfit.what, []

    def cautions(self, calibration: Calibration) -> list[str]:
        """Return what a reader must know of this fit, beyond what holds for every kind."""
        return []

    def in_order(self, series: list[str]) -> list[str]:
        """Return the names of measured series in the order in which a report shows them."""
        return series

    def unit(self, series: str) -> str:
        """Return the unit of a measured series."""
        return self.plant.signals[self.plant.target].internal_unit


def kind_calibration(plant: Plant) -> KindCalibration[Plant]:
    """Return the calibration of the plant's kind."""
    make: Callable[[Plant], KindCalibration[Plant]] = registry.part(plant.kind, "calibration")
    return make(plant)


def calibrate(
    plant: Plant,
    measured: CalibrationData,
    in_use: Mapping[str, float] | None = None,
    on_stage: Callable[[], None] = lambda: None,
) -> Calibration:
    """Fit a plant's model as its kind does. `on_stage` is called as each stage ends."""
    return kind_calibration(plant).fit(measured, in_use, on_stage)


def only_the_last(days: float, span: float) -> str:
    """Return the caution that only the last `days` of a record of `span` days are fitted."""
    return f"Only the last {days:g} of the {span:,.1f} days are used; --days changes that."
