"""The outputs of a robustness study."""

import json
from collections.abc import Sequence
from typing import Any

from clearwell.replay.robustness import Case, Robustness
from clearwell.report.robustness.page import report_html
from clearwell.report.robustness.summary import summarise

OUTPUTS = ("summary.json", "report.html")


def robustness_outputs(
    robustness: Robustness, cases: Sequence[Case], warnings: Sequence[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the summary, and the text of each output by its file name."""
    summary = summarise(robustness, cases, warnings)
    return summary, {
        "summary.json": json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n",
        "report.html": report_html(robustness, cases, summary),
    }
