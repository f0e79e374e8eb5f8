"""A plant's limits, by the signal that measures each and in a frame's units."""

from typing import NamedTuple

from clearwell.plant.plant import Plant


class Band(NamedTuple):
    floor: float | None = None
    ceiling: float | None = None

    @property
    def fields(self) -> dict[str, float]:
        return {name: limit for name, limit in self._asdict().items() if limit is not None}

    def is_left(self, low: float, high: float) -> bool:
        return (self.floor is not None and low < self.floor) or (
            self.ceiling is not None and high > self.ceiling
        )


def ranked_ceilings(plant: Plant) -> dict[str, tuple[int, float]]:
    """Return the rank, from 1, and the ceiling of each limited signal of a sludge plant."""
    if plant.sludge is None or not plant.signals:
        return {}
    from clearwell.plant.wiring import Wiring  # late, for it loads the model

    wiring = Wiring(plant, plant.sludge.works)
    return {
        wire.name: (rank, ceiling / wire.scale)
        for rank, (quantity, ceiling) in enumerate(plant.sludge.ceilings.items(), 1)
        for wire in (*wiring.drivers, *wiring.observers)
        if wire.quantity == quantity
    }
