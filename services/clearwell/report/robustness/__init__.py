"""The outputs of a robustness study."""

from collections.abc import Sequence
from typing import Any

from clearwell.replay.robustness import Case, Robustness
from clearwell.report.robustness.page import report_html
from clearwell.report.robustness.summary import summarise
from clearwell.report.summaries import summary_json

OUTPUTS = ("summary.json", "report.html")


def robustness_outputs(
    robustness: Robustness, cases: Sequence[Case], warnings: Sequence[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the summary, and the text of each output by its file name."""
    summary = summarise(robustness, cases, warnings)
    return summary, {
        "summary.json": summary_json(summary),
        "report.html": report_html(robustness, cases, summary),
    }
