"""summary.json: a calibration's figures, for programs and for the page."""

from typing import Any

import numpy as np

from clearwell.calibrator.result import Calibration, Fitted
from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.replay.evidence import Material
from clearwell.report.calibration.decision import Decision, status
from clearwell.report.calibration.verdict import explained, verdict
from clearwell.report.summaries import heading

FORMAT = 1


def summarise(
    plant: Plant, material: Material, calibration: Calibration, decision: Decision
) -> dict[str, Any]:
    """Return the summary. It holds no timing and no path, so equal runs give equal files."""
    data, (before, after) = calibration.data, calibration.losses
    ranked = [p for p in calibration.parameters if np.isfinite(p.sensitivity)]
    return {
        **heading(FORMAT, plant, plant.simulated or material.simulated),
        "kind": plant.kind,
        "model": plant.kinetics,
        "method": calibration.method,
        "data": "steady" if np.isnan(data.days).all() else "dynamic",
        "files": material.files,
        "verdict": verdict(plant, calibration, decision),
        "misfits": [explained(plant, misfit) for misfit in calibration.misfits],
        "validation": {
            "measurements": len(data.values),
            "held_out": int(calibration.held_out.sum()),
            "loss_before": _finite(before),
            "loss_after": _finite(after),
            "better": calibration.validates_better,
        },
        "parameters": {p.unknown.name: _parameter(p) for p in calibration.parameters},
        "values": decision.values,
        "sensitivity_ranking": [
            p.unknown.name for p in sorted(ranked, key=lambda p: -p.sensitivity)
        ],
        "series": {
            name: _series(plant, calibration, name) for name in _in_order(plant, calibration)
        },
        "warnings": material.warnings,
        "notes": [*calibration.notes, *(n for n in material.notes if n not in material.warnings)],
    }


def _in_order(plant: Plant, calibration: Calibration) -> list[str]:
    """By quantity, and within it as the water flows."""
    names: list[str] = list(dict.fromkeys(calibration.data.series.tolist()))
    if plant.sludge is None:
        return names
    quantities, outputs = [name.rpartition(" ")[2] for name in names], plant.works.layout.outputs
    return sorted(names, key=lambda n: (quantities.index(n.rpartition(" ")[2]), outputs[n]))


def _parameter(fitted: Fitted) -> dict[str, Any]:
    unknown = fitted.unknown
    return {
        "value": _finite(fitted.value),
        "prior": unknown.prior,
        "interval": fitted.interval,
        "range": unknown.bounds,
        "unit": unknown.unit,
        "meaning": unknown.meaning,
        "identified": fitted.identified,
        "status": status(fitted),
        "sensitivity": _finite(fitted.sensitivity),
    }


def _series(plant: Plant, calibration: Calibration, name: str) -> dict[str, Any]:
    """Errors are mean absolute ones: on the held-out measurements, or on all if none is."""
    data = calibration.data
    own = data.series == name
    held = own & calibration.held_out
    rows, after = (held, calibration.unseen) if held.any() else (own, calibration.after)

    def error(predicted: Floats) -> float | None:
        return _finite(np.abs(data.values - predicted)[rows].mean())

    return {
        "unit": plant.works.layout.units[name] if plant.sludge else "mg/L",
        "measurements": int(own.sum()),
        "held_out": int(held.sum()),
        "mean_measured": _finite(data.values[own].mean()),
        "mean_before": _finite(calibration.before[own].mean()),
        "mean_after": _finite(calibration.after[own].mean()),
        "error_before": error(calibration.before),
        "error_after": error(after),
    }


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
