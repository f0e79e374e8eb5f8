"""A calibration's three outputs."""

from typing import Any

from clearwell.calibrator.result import Calibration
from clearwell.plant.plant import Plant
from clearwell.replay.evidence import Material
from clearwell.report.calibration.decision import decide, parameters_toml
from clearwell.report.calibration.page import report_html
from clearwell.report.calibration.summary import summarise
from clearwell.report.summaries import summary_json

OUTPUTS = ("parameters.toml", "summary.json", "report.html")


def calibration_outputs(
    plant: Plant, material: Material, calibration: Calibration
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the summary, and the text of each output by its file name."""
    decision = decide(plant, calibration)
    summary = summarise(plant, material, calibration, decision)
    texts = (
        parameters_toml(plant, calibration, decision, summary["simulated"]),
        summary_json(summary),
        report_html(calibration, summary),
    )
    return summary, dict(zip(OUTPUTS, texts, strict=True))
