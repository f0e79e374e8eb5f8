"""What the plant file and the runtime need to know of a kind of process."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from clearwell.errors import InputError
from clearwell.plant.fields import KeyedError, Section
from clearwell.plant.signals import Role

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant

CALIBRATION_KEYS = ("calibration", "parameters_file")


class Kind(ABC):
    """As it stands, a kind that forecasts one signal, and is neither calibrated nor controlled."""

    # The top-level keys that it takes, beyond those of every plant. Kinds may share them.
    keys: tuple[str, ...]
    roles: tuple[Role, ...]  # that its signals may have, the first being the one to forecast

    @abstractmethod
    def section(self, plant: "Plant") -> Section:
        """Return the part of the plant file that describes the model."""

    @abstractmethod
    def model(self, plant: "Plant") -> str:
        """Return the model's name."""

    def target(self, plant: "Plant") -> str | None:
        """Return the name of the signal to forecast."""
        return plant.named(self.roles[0])

    def check(self, plant: "Plant") -> None:
        """Raise ValueError if the plant file does not describe a plant of this kind."""
        analytes = plant.lab.analytes if plant.lab else {}
        for table, entries in (("signals", plant.signals), ("lab.analytes", analytes)):
            if name := next((name for name, entry in entries.items() if entry.measures), None):
                raise KeyedError(f"{table}.{name}.measures", "is for activated-sludge plants")
        for role in (role for role in Role if role is not Role.OTHER):
            names = [name for name, signal in plant.signals.items() if signal.role is role]
            if names and role not in self.roles:
                usable = f"use {', '.join(self.roles)} or other"
                raise KeyedError(f"signals.{names[0]}.role", f"in a {plant.kind} plant, {usable}")
            if len(names) > 1:
                raise ValueError(
                    f'signals: {" and ".join(names)} each have role "{role}"; keep it on one'
                )
        if not plant.target:
            raise ValueError(f'signals: give the signal to forecast role = "{self.roles[0]}"')
        if plant.signals[plant.target].outlook_column is not None:
            raise ValueError(
                f"signals.{plant.target}: the {self.roles[0]} cannot have an outlook_column"
            )

    def shape(self, plant: "Plant") -> dict[str, str]:
        """Return what must stay as it is for saved state to hold, beside the signals and model."""
        return {}

    def limits(self, plant: "Plant") -> dict[str, float | None]:
        """Return the limits on the signal to forecast by name, in the unit of a frame."""
        return dict(plant.limits)

    @property
    def can_be_calibrated(self) -> bool:
        return "calibration" in self.keys

    def check_values(self, plant: "Plant") -> None:
        """Raise InputError if the plant's calibrated values cannot be."""
        if plant.values:
            raise InputError(f"a {plant.kind} plant has no calibrated values")

    def is_advised(self, plant: "Plant") -> bool:
        """Say whether the controller has anything to say about the plant."""
        return bool(plant.actuators)

    def check_actuator(self, plant: "Plant", name: str) -> None:
        """Raise KeyedError if the controller cannot move this signal."""
        raise KeyedError(f"actuators.{name}", f"nothing is moved in a {plant.kind} plant")

    def relied_on(self, plant: "Plant") -> list[str]:
        """Return the signals without which the controller's wishes are not to be trusted."""
        return [name for name in (plant.target, plant.named(Role.FLOW)) if name]
