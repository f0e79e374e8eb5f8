"""summary.json: a replay's figures, for programs and for the page."""

from dataclasses import asdict
from typing import Any

import numpy as np

from clearwell.replay.advice import has_advice, score_advice
from clearwell.replay.scoring import Scores
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report.cautions import cautions
from clearwell.report.kinds import KINDS
from clearwell.report.summaries import heading
from clearwell.report.verdict import verdict
from clearwell.v1.frame_pb2 import QUALITY_UNSPECIFIED, Quality

FORMAT = 1

_NO_PROOF = (
    "History cannot prove a saving: the advice was not followed, so nothing measured shows what it "
    "would have left in the water."
)
_NO_COMPLIANCE = "This is an estimate from assumed hydraulics, not a compliance figure."

QUALITIES = {
    number: name.removeprefix("QUALITY_").lower()
    for name, number in Quality.items()
    if number != QUALITY_UNSPECIFIED
}


def summarise(trace: Trace, records: Records, scores: Scores) -> dict[str, Any]:
    """Return the summary. It holds no timing and no path, so equal runs give equal files."""
    plant = trace.plant

    def iso(time: int) -> str:
        return plant.clock.local(int(time)).isoformat()

    quality = {
        name: {word: int(np.sum(column == number)) for number, word in QUALITIES.items()}
        for name, column in zip(plant.signals, trace.quality.T, strict=True)
    }
    scored = scores.overall.errors["twin"].steps
    return {
        **heading(FORMAT, plant, plant.simulated),
        "signal": plant.target,
        "unit": plant.signals[plant.target].unit,
        "step_seconds": plant.clock.step,
        "horizon_seconds": plant.clock.step * plant.horizon_steps,
        "kinetics": plant.kinetics,
        "first": iso(trace.issued[0]),
        "last": iso(trace.issued[-1]),
        "score_from": iso(scores.score_from),
        "verdict": asdict(verdict(plant, scores)),
        "scorable_steps": scores.scorable,
        "forecast_share": scored / scores.scorable if scores.scorable else None,
        "persistence_carried": scores.carried,
        "skill": scores.skill,
        "skill_range": scores.skill_range,
        "overall": asdict(scores.overall),
        "unflagged": asdict(scores.unflagged),
        "months": {month: asdict(period) for month, period in scores.months.items()},
        "trainings": int(trace.outputs.version.max()),
        "advice": _advice(trace, scores) if has_advice(trace) else None,
        **KINDS[plant.kind].summary(trace, scores),
        "quality": quality,
        "files": [
            asdict(file) | {"first": iso(file.first), "last": iso(file.last)}
            for file in records.files
        ],
        "warnings": cautions(trace, records),
    }


def _advice(trace: Trace, scores: Scores) -> dict[str, Any]:
    found = asdict(score_advice(trace, scores.score_from))
    return found | {"caution": _NO_PROOF, "ct_caution": _NO_COMPLIANCE}
