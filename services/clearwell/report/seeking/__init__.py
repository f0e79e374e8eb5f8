"""The outputs of a trial of seeking strategies."""

from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any, get_args

from clearwell.errors import InputError
from clearwell.plant.control import Strategy
from clearwell.replay.closed_loop import ClosedLoop
from clearwell.replay.sweep import Sweep
from clearwell.replay.trial import Trial
from clearwell.report.seeking.page import report_html
from clearwell.report.seeking.summary import summarise
from clearwell.report.seeking.trajectory import trajectory_csv
from clearwell.report.summaries import summary_json

_OTHERS = tuple(f"trajectory-{name}.csv" for name in get_args(Strategy))
OUTPUTS = ("trajectory.csv", "summary.json", "report.html", *_OTHERS)


def seeking_outputs(
    trial: Trial, swept: Sweep, loops: Mapping[Strategy, ClosedLoop]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the summary, and the text of each output by its file name."""
    summary = summarise(trial, swept, loops)
    texts = {
        summary["strategies"][name]["file"]: trajectory_csv(trial.plant, swept.tariff, loop)
        for name, loop in loops.items()
    }
    texts["summary.json"] = summary_json(summary)
    texts["report.html"] = report_html(trial, swept, loops, summary)
    return summary, texts


def remove_stale(folder: Path, written: Container[str]) -> None:
    """Remove the trajectories of an earlier run, which would pass for this one's."""
    for path in (folder / name for name in _OTHERS if name not in written):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"--out: cannot remove the old {path}: {error.strerror}") from error
