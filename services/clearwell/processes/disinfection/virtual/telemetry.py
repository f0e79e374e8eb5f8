"""What the virtual waterworks sends to the gateway, in the names and units of a plant file."""

from datetime import UTC, datetime
from math import isnan

from google.protobuf.timestamp_pb2 import Timestamp

from clearwell.errors import InputError
from clearwell.plant.clock import HOUR
from clearwell.plant.signals import Role
from clearwell.plant.units import conversion
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.virtual import waterworks
from clearwell.v1.inputs_pb2 import Readings, Tick
from clearwell.wording import listed

ExternalInputs = list[tuple[Readings, Tick]]

# The field of `OnlineReadings` for each role.
_BY_ROLE = {
    Role.RESIDUAL: "residual_chlorine",
    Role.DOSE: "chlorine_dose",
    Role.FLOW: "flow",
    Role.TEMPERATURE: "water_temperature",
    Role.PH: "ph",
    Role.ALKALINITY: "alkalinity",
    Role.SUNLIGHT: "solar",
    Role.ANALYSER_MAINTENANCE: "analyser_maintenance",
    Role.SAMPLE_FLOW_LOST: "sample_flow_lost",
    Role.PUMP_FAULT: "pump_fault",
    Role.PLANT_STOPPED: "plant_stopped",
}
_BY_NAME = ("raw_turbidity", "rain", "level")  # which have no role


class Telemetry:
    """The wiring from the simulator's instruments to a plant's signals and grab samples.

    It raises InputError if the plant has a signal that the virtual waterworks does not measure.
    """

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._plant = plant
        # Nobody takes a pump into local control.
        self._switches = [
            actuator.manual for actuator in plant.actuators.values() if actuator.manual
        ]
        self.instruments: dict[str, str] = {}  # the field of `OnlineReadings`, by signal
        for name, signal in plant.signals.items():
            if signal.checks:
                self.instruments[name] = "second_analyser"
            elif signal.role in _BY_ROLE or name in _BY_NAME:
                self.instruments[name] = _BY_ROLE.get(signal.role, name)
            elif name not in self._switches:
                raise InputError(
                    f"signals.{name}: the virtual waterworks does not measure it. Without a role "
                    f"it has only {listed(_BY_NAME)}; leave it out of a copy of the file"
                )
        analytes = plant.lab.analytes if plant.lab else {}
        self._grab_units = {n: conversion("mg/L", analytes[n].unit) for n in plant.grab_samples}

    def readings(
        self, step: waterworks.SimulatedStep, external: Readings, time: Timestamp
    ) -> Readings:
        """Return `external` with a step's readings and any grab sample, which is known at once."""
        readings = Readings()
        readings.CopyFrom(external)
        for name, instrument in self.instruments.items():
            signal, value = self._plant.signals[name], getattr(step.readings, instrument)
            if not isnan(value):
                value = 1 - value if signal.inverted else signal.from_internal(value)
                readings.readings.add(signal=name, time=time, value=value)
        for name in self._switches:
            readings.readings.add(signal=name, time=time, value=0.0)
        if step.grab_sample is not None:
            for name, to_unit in self._grab_units.items():
                value = to_unit(step.grab_sample)
                readings.lab_results.add(analyte=name, sampled=time, reported=time, value=value)
        return readings


def external_inputs(plant: DisinfectionPlant, days: int, seed: int) -> ExternalInputs:
    """Return each step's lab results and weather forecasts, which no dose or fault changes."""
    clock, start = plant.clock, int(waterworks.START.timestamp())
    first = clock.index(start) + 1
    shift = clock.end(first - 1) - start  # onto the plant's grid of steps
    inputs = [
        (Readings(plant=plant.id), Tick(plant=plant.id, time=Timestamp(seconds=clock.end(step))))
        for step in range(first, first + days * 24 * HOUR // clock.step)
    ]

    def stamp(text: str) -> Timestamp:
        time = datetime.fromisoformat(text).replace(tzinfo=UTC)
        return Timestamp(seconds=int(time.timestamp()) + shift)

    def batch_at(known: Timestamp) -> Readings:
        """Return the batch of the step in which `known` falls, or a spare one after the last."""
        row = max(clock.index(known.seconds) - first, 0)
        return inputs[row][0] if row < len(inputs) else Readings()

    tables = waterworks.records(days, seed)
    for name, analyte in plant.lab.analytes.items() if plant.lab else ():
        if (column := f"{name} [mg/L]") in tables.lab:
            to_unit = conversion("mg/L", analyte.unit)
            for sampled, reported, text in tables.lab[["sampled", "reported", column]].to_numpy():
                batch_at(stamp(reported)).lab_results.add(
                    analyte=name,
                    sampled=stamp(sampled),
                    reported=stamp(reported),
                    value=to_unit(float(text.lstrip("<"))),
                    below_detection=text.startswith("<"),
                )
    instruments = Telemetry(plant).instruments
    for issued, time, solar, rain in tables.outlook.to_numpy():
        for name, instrument in instruments.items():
            signal, value = plant.signals[name], {"solar": solar, "rain": rain}.get(instrument)
            if value is not None and signal.outlook_column is not None:
                batch_at(stamp(issued)).expectations.add(
                    signal=name,
                    issued=stamp(issued),
                    time=stamp(time),
                    value=signal.from_internal(value),
                )
    return inputs
