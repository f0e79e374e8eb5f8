"""What follows from a change to the plant file of a running plant."""

import json
import zlib
from functools import cached_property
from typing import Any

from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.runtime.checkpoint import (
    calibration_fingerprint,
    control_fingerprint,
    state_fingerprint,
)
from clearwell.v1.frame_pb2 import QUALITY_MISSING, Frame
from clearwell.wording import listed_few

# Every other key is taken to bear on control, so that one which is added later errs on that side.
_NO_BEARING = {
    *("format", "name", "simulated", "table", "outlook", "forecast"),
    *("corrector", "calibration", "parameters_file", "alarms"),
}
_ONLY_IN_PART = {"signals", "sources", "lab"}
_COLUMNS = {"column", "outlook_column"}


class Change:
    """The step from one version of a plant's file to another."""

    def __init__(self, old: Plant, new: Plant) -> None:
        self.old, self.new = old, new

    @cached_property
    def retrains(self) -> bool:
        """Whether the saved state no longer fits, so that the plant must learn again."""
        return state_fingerprint(self.old) != state_fingerprint(self.new)

    @cached_property
    def keeps_clock(self) -> bool:
        """Whether the steps stay the same."""
        old, new = ((p.step, p.step_offset, p.time_zone) for p in (self.old, self.new))
        return old == new

    @cached_property
    def keeps_forecasting(self) -> bool:
        """Whether the old model can go on with the new frames, until it has been retrained."""
        old, new = ((p.kind, p.target) for p in (self.old, self.new))
        return self.keeps_clock and old == new and self.old.target in self.same_signals

    @cached_property
    def same_signals(self) -> set[str]:
        """The signals that both versions have, with frames in the same unit."""
        old, new = (
            {(name, signal.internal_unit) for name, signal in plant.signals.items()}
            for plant in (self.old, self.new)
        )
        return {name for name, _ in old & new}

    @cached_property
    def control_keys(self) -> list[str]:
        """The changed keys that bear on control."""
        old, new = _control_settings(self.old), _control_settings(self.new)
        return [key for key in old | new if json.dumps(old.get(key)) != json.dumps(new.get(key))]

    @property
    def restarts_controller(self) -> bool:
        """Whether the controller's saved state no longer fits, for a reason of its own."""
        return control_fingerprint(self.old) != control_fingerprint(self.new)

    @property
    def reconnects(self) -> bool:
        """Whether the sources must be opened anew."""
        old, new = ((plant.sources, plant.switches) for plant in (self.old, self.new))
        return old != new or not self.keeps_clock

    def for_old_model(self, frame: Frame) -> Frame:
        """Return one of the new version's frames, as the old version's gateway would have it."""
        kept, samples = self.same_signals, {sample.signal: sample for sample in frame.samples}
        analytes = self.old.lab.analytes if self.old.lab else {}
        old = Frame()
        old.CopyFrom(frame)
        del old.samples[:], old.outlook[:], old.lab_results[:]
        for name in self.old.signals:
            if name in kept:
                old.samples.append(samples[name])
            else:
                old.samples.add(signal=name, quality=QUALITY_MISSING)
        reach = self.old.horizon_steps
        old.outlook.extend(o for o in frame.outlook if o.signal in kept and o.steps_ahead <= reach)
        old.lab_results.extend(result for result in frame.lab_results if result.analyte in analytes)
        return old

    def consequences(self) -> list[str]:
        """Return what the change costs, a sentence each. There are none if it is free."""
        old, new, lines = self.old, self.new, []
        if self.control_keys and old.actuators:
            lines.append(f"It leaves automatic, for {listed_few(self.control_keys)}.")
            if self.retrains:
                lines.append("Automatic is refused until it has been retrained.")
        if self.retrains:
            lines.append(
                "It is retrained from its history. What it learned from records that are not in "
                "the history is lost; clearwell warm-start --store puts them there."
            )
            lines.append(
                "Until then the old model forecasts"
                + (", and there is no advice." if self.restarts_controller else ".")
                if self.keeps_forecasting
                else "Until then it forecasts untrained, as its steps, kind or target are others."
            )
        elif self.restarts_controller and old.has_controller and new.has_controller:
            lines.append("Its controller starts afresh. The forecasts lose nothing.")
        if old.recalibrates and calibration_fingerprint(old) != calibration_fingerprint(new):
            lines.append("Its calibrated values go out of use until the next calibration.")
        if units := [name for name, unit in old.units.items() if new.units.get(name, unit) != unit]:
            lines.append(
                f"The history's readings of {listed_few(units)} are not converted: a retraining "
                "takes them to be in the new unit."
            )
        if old.sources != new.sources and old.sources:
            lines.append("Its sources are opened anew.")
        return lines


def control_basis(plant: Plant) -> int:
    """Return a hash of the settings that bear on control."""
    return zlib.crc32(json.dumps(_control_settings(plant)).encode())


def _control_settings(plant: Plant) -> dict[str, Any]:
    """Return the settings on which advice, its checks or its way to the plant depend, by key."""

    def dump(section: Any, exclude: set[str]) -> dict[str, Any]:
        # Without the defaults, so that two releases agree.
        given = section.model_dump(exclude=exclude, exclude_defaults=True, warnings=False)
        plain: dict[str, Any] = json.loads(json.dumps(given, default=str))
        return plain

    settings = dump(plant, _NO_BEARING | _ONLY_IN_PART)
    naming = json.dumps(settings)
    settings["the model"] = [plant.model_name, plant.target, plant.state_shape()]
    settings["calibrated values"] = sorted(plant.values.items())
    signals = {
        name: signal
        for name, signal in plant.signals.items()
        if signal.role is not Role.OTHER
        or signal.measures
        or signal.checks
        or f'"{name}"' in naming
    }
    settings |= {f"signals.{name}": dump(signals[name], _COLUMNS) for name in sorted(signals)}
    for name, analyte in sorted(plant.lab.analytes.items() if plant.lab else ()):
        if analyte.checks or analyte.measures:
            settings[f"lab.analytes.{name}"] = dump(analyte, _COLUMNS)
    for name, source in sorted(plant.sources.items()):
        given = dump(source, set())
        given["tags"] = {tag: given["tags"][tag] for tag in sorted(source.tags) if tag in signals}
        if given["tags"] or source.outputs:
            settings[f"sources.{name}"] = given
    return settings
