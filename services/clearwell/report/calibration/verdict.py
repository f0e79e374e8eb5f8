"""What a calibration showed, in plain words. A misfit comes before any improvement."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clearwell.calibrator.result import Calibration, Misfit
from clearwell.plant.plant import Plant
from clearwell.report.calibration.decision import Decision, status
from clearwell.report.simulation.wording import listed

_FAR = 2.0  # spreads of the prior; one plant in twenty is so far off
_NAMED = 6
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
_MIMICS = {"kla": "DO", "Y_PO4": "PO4-P"}
_MOVED = 1.2  # times the prior, either way
_OUTCOMES = {
    "better": "The fit validates better on measurements that it did not see",
    "unvalidated": "The fit is closer, but was not validated on other measurements",
    "not better": "The fit does not validate better, so the values in use are kept",
    "unusable": "The fitted values cannot be used, so the values in use are kept",
}


def explained(plant: Plant, misfit: Misfit) -> dict[str, Any]:
    place, _, quantity = misfit.what.rpartition(" ")
    everywhere = plant.sludge is not None and not place
    what = f"{quantity}, over all places," if everywhere else misfit.what
    how = {"high": "above", "low": "below", "scattered": "to either side of"}[misfit.kind]
    finding = f"The measured {what} is {how} the fitted model, by {misfit.share:.0%} of its mean."
    sensor = "a noisy or faulty sensor" if misfit.kind == "scattered" else "a biased sensor"
    if plant.sludge is None:
        causes = [sensor, "a wrong dose or flow", "a change in the water that nothing measures"]
    else:
        local = [] if everywhere else ["an untypical sample there", "a bias in a place next to it"]
        causes = [sensor, *local, *_CAUSES.get(quantity, (_FRACTIONS, "wrong flows"))]
    share = misfit.share if np.isfinite(misfit.share) else None
    words = {"finding": finding, "causes": f"Likely causes: {'; '.join(causes)}."}
    return misfit._asdict() | {"share": share} | words


def verdict(plant: Plant, calibration: Calibration, decision: Decision) -> dict[str, Any]:
    headline, details = _OUTCOMES[decision.outcome], []
    if misfits := calibration.misfits:
        details.append(f"{headline}.")
        headline = f"The model does not reproduce the measured {_few([m.what for m in misfits])}"
    if calibration.held_out.any():
        before, after = (
            np.abs(np.nan_to_num(calibration.data.errors(p), nan=100)[calibration.held_out]).mean()
            for p in (calibration.before, calibration.unseen)
        )
        details.append(
            f"On {calibration.held_out.sum():,} held-out measurements, the mean error is "
            f"{before:.2f} times their stated accuracy before the fit, and {after:.2f} after."
        )
    if decision.problem:
        details.append(f"The trouble: {decision.problem}.")
    if not decision.adopted:
        details.append("parameters.toml has the fitted values only as comments.")
    elif misfits:
        details.append(
            "parameters.toml has the fitted values, but they may be making up for the misfit. "
            "Find its cause and calibrate again before relying on them."
        )
    else:
        details.append("parameters.toml has the fitted values; use it with --parameters.")
    return {
        "outcome": decision.outcome,
        "adopted": decision.adopted,
        "headline": headline,
        "details": details,
        "cautions": _cautions(plant, calibration),
    }


def _cautions(plant: Plant, calibration: Calibration) -> list[str]:
    groups: dict[str, list[str]] = {}
    for fitted in calibration.parameters:
        unknown, group = fitted.unknown, status(fitted)
        if group == "fitted" and abs(np.log(fitted.value / unknown.prior)) > _FAR * unknown.spread:
            group = "far"
        groups.setdefault(group, []).append(unknown.name)
    sentences = {
        "outside its range": "Outside the plausible range, and so not to be believed: {}.",
        "at a bound": "At a bound, which suggests an error in the data or the plant file: {}.",
        "far": "Unusually far from the prior, which a biased sensor can also cause: {}.",
        "not identified": "Not identified by these measurements, and left at the prior: {}.",
    }
    said = [text.format(_few(groups[key])) for key, text in sentences.items() if key in groups]
    said += _mimicked(calibration)
    if plant.sludge is not None and calibration.method == "default":
        local = [n for n in plant.works.layout.local if n not in plant.sludge.works.layout.local]
        if local:
            said.append(f"Not fitted, as the parameters in use set them by tank: {_few(local)}.")
    return said


def _mimicked(calibration: Calibration) -> Iterator[str]:
    measured = {name.rpartition(" ")[2] for name in calibration.data.series.tolist()}
    for parameter, quantity in _MIMICS.items():
        moved = [
            f"{p.unknown.name} ({p.value / p.unknown.prior - 1:+.0%})"
            for p in calibration.parameters
            if p.unknown.name.rpartition(" ")[2] == parameter
            and not p.unknown.prior / _MOVED < p.value < p.unknown.prior * _MOVED
        ]
        if moved and quantity in measured:
            yield (
                f"The fit moved {_few(moved)}. A biased {quantity} sensor would do that too, and "
                "leave no misfit; check it against a reference."
            )


def _few(names: list[str]) -> str:
    more = [f"{len(names) - _NAMED} more"] if len(names) > _NAMED else []
    return listed(names[:_NAMED] + more)
