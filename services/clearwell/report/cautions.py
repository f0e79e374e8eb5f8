"""What a reader must know about the records before trusting the verdict."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from clearwell.plant.clock import DAY
from clearwell.plant.signals import Role
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report.kinds import KINDS
from clearwell.v1.frame_pb2 import QUALITY_FLAT, QUALITY_GOOD, QUALITY_RANGE

_MOSTLY = 0.5
_OFTEN = 0.2
_JUST_AFTER = 0.02  # of a step


def cautions(trace: Trace, records: Records) -> list[str]:
    return [
        *records.warnings,
        *_misdescribed(trace),
        *_outages(trace),
        *_zeros(trace, records),
        *_off_the_grid(trace, records),
        *KINDS[trace.plant.kind].cautions(trace),
    ]


def _misdescribed(trace: Trace) -> Iterator[str]:
    """Faults so frequent that they more likely lie in the plant file than in the plant."""
    for name, values, quality in zip(
        trace.plant.signals, trace.values.T, trace.quality.T, strict=True
    ):
        read = np.count_nonzero(~np.isnan(values))
        for flag, fault, fix in (
            (QUALITY_RANGE, "out of range", "unit and range"),
            (QUALITY_FLAT, "a flat line", "flat_after"),
        ):
            if (count := np.count_nonzero(quality == flag)) > _MOSTLY * read:
                yield (
                    f"{count / read:.0%} of the readings of {name} were flagged as {fault} and "
                    f"not used. Check its {fix} in the plant file."
                )


def _outages(trace: Trace) -> Iterator[str]:
    """The longest spell without the target, and without the dose, if it is out of the usual."""
    plant = trace.plant
    for name, consequence in (
        (plant.target, "That spell is not scored."),
        (plant.named(Role.DOSE), "The twin took the dose to be unchanged."),
    ):
        if name is None:
            continue
        quality = trace.quality[:, list(plant.signals).index(name)]
        good = np.flatnonzero(quality == QUALITY_GOOD)
        if len(good) < 2:
            continue
        edges = np.array([-1, *good, len(quality)])
        longest = int(np.argmax(gaps := np.diff(edges)))
        least = max(DAY // plant.clock.step, 6 * plant.horizon_steps, 10 * np.median(gaps))
        if gaps[longest] > least:
            spell = slice(edges[longest] + 1, edges[longest + 1])
            first, last = (plant.clock.local(int(t)).date() for t in trace.issued[spell][[0, -1]])
            yield f"{name} {_fault(quality[spell])} from {first} to {last}. {consequence}"


def _fault(quality: NDArray[np.int8]) -> str:
    faults: dict[int, str] = {QUALITY_FLAT: "was stuck", QUALITY_RANGE: "was out of range"}
    return faults.get(int(np.bincount(quality).argmax()), "had no reading")


def _zeros(trace: Trace, records: Records) -> Iterator[str]:
    plant = trace.plant
    zeros = np.count_nonzero(records.values[:, list(plant.signals).index(plant.target)] == 0)
    if zeros and plant.signals[plant.target].zero_is_missing:
        yield (
            f"{zeros:,} zeros of {plant.target} were read as “not measured”, as zero_is_missing "
            "asks. A real zero would look the same."
        )


def _off_the_grid(trace: Trace, records: Records) -> Iterator[str]:
    """A reading a second after a step's end belongs to the next step, which is rarely meant."""
    ended = trace.issued[np.maximum(np.searchsorted(trace.issued, records.times, "right") - 1, 0)]
    after = records.times - ended
    just_after = after[(after > 0) & (after <= _JUST_AFTER * trace.plant.clock.step)]
    if len(just_after) > _OFTEN * len(after):
        offset = int(trace.plant.step_offset.total_seconds() + just_after.max())
        yield (
            f"{len(just_after) / len(after):.0%} of the rows are stamped just after a step ends, "
            f'and so count a step late. Set step_offset = "{offset} s" in the plant file.'
        )
