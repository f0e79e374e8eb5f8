"""Where an actuator's value is written: a `[sources.<name>.outputs.<actuator>]` table."""

from math import ceil, floor, isclose
from typing import Self

import numpy as np
from pydantic import model_validator

from clearwell.plant.addresses import WORDS, Name, NodeId, NumberType, Register, Topic, WordOrder
from clearwell.plant.fields import KeyedError, Section

_DIGITS = 6  # of a count; beyond them is only the noise of dividing by the scale


class JsonOutput(Section):
    topic: Topic

    def raw(self, value: float, limits: tuple[float, float]) -> float:
        return min(max(value, limits[0]), limits[1])


class TypedOutput(Section):
    """A number that stands for `raw * scale + offset`, in the signal's unit."""

    type: NumberType
    scale: float = 1
    offset: float = 0

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if not self.scale:
            raise KeyedError("scale", "cannot be 0; leave it out to write the number as it is")
        return self

    def raw(self, value: float, limits: tuple[float, float]) -> float:
        """Return the nearest number of its type that stands for a value within `limits`."""
        low, high = sorted(map(self._unscaled, limits))
        raw = min(max(self._unscaled(value), low), high)
        if self.type == "float64":
            return raw
        if self.type == "float32":
            near = np.float32(raw)
            if not low <= float(near) <= high:
                near = np.nextafter(near, np.float32((low + high) / 2))
            return float(near)
        # Halves go up: to the even neighbour, two values could end a count further apart.
        count = floor(round(raw, _DIGITS) + 0.5)
        return min(max(count, ceil(round(low, _DIGITS))), floor(round(high, _DIGITS)))

    def misfit(self, limits: tuple[float, float], max_change: float, slack: float) -> str | None:
        """Say why it cannot carry an actuator's values, if it cannot."""
        low, high = sorted(map(self._unscaled, limits))
        whole = "int" in self.type
        held = np.iinfo(self.type) if whole else np.finfo(self.type)
        if round(low, _DIGITS) < float(held.min) or round(high, _DIGITS) > float(held.max):
            return f"the range is {low:g} to {high:g} as written, which {self.type} cannot hold"
        count = abs(self.scale)
        if whole and count > slack:
            return f"one count is {count:g}, more than the actuator's tolerance; check scale"
        if whole and not isclose(max_change, count * round(max_change / count)):
            return f"rounding could exceed max_change; make that a multiple of {count:g}"
        return None

    def _unscaled(self, value: float) -> float:
        return (value - self.offset) / self.scale


class SparkplugOutput(TypedOutput):
    metric: Name
    heartbeat: Name | None = None
    heartbeat_type: NumberType = "int16"
    expires: Name | None = None


class OpcUaOutput(TypedOutput):
    node: NodeId
    heartbeat: NodeId | None = None
    heartbeat_type: NumberType = "int16"


class ModbusOutput(TypedOutput):
    address: Register
    word_order: WordOrder | None = None
    heartbeat: Register | None = None

    @model_validator(mode="after")
    def _addressable(self) -> Self:
        if self.registers.stop > 65536:
            raise KeyedError("address", f"a {self.type} there runs past the last register, 65535")
        return self

    @property
    def registers(self) -> range:
        return range(self.address, self.address + WORDS[self.type])
