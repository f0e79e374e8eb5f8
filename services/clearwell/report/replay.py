"""A replay's three outputs."""

from typing import Any

from clearwell.replay.scoring import score
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report.forecasts import forecasts_csv
from clearwell.report.page import report_html
from clearwell.report.summaries import summary_json
from clearwell.report.summary import summarise

OUTPUTS = ("forecasts.csv", "summary.json", "report.html")


def replay_outputs(
    trace: Trace, records: Records, score_from: int | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the summary, and the text of each output by its file name."""
    scores = score(trace, score_from)
    summary = summarise(trace, records, scores)
    texts = (
        forecasts_csv(trace),
        summary_json(summary),
        report_html(trace, scores, records, summary),
    )
    return summary, dict(zip(OUTPUTS, texts, strict=True))
