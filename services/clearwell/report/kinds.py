"""What a replay's report has for one kind of process alone."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from clearwell.replay.scoring import Scores
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report import disinfection, settling, sludge, turbidity


class Reported(NamedTuple):
    """Its page is templates/replay-KIND.html, which fills in the blocks of replay.html."""

    # Its charts by name, and what else its template needs beside the summary.
    page: Callable[[Trace, Records], tuple[dict[str, Any], dict[str, Any]]] = lambda *_: ({}, {})
    cautions: Callable[[Trace], Iterable[str]] = lambda _: ()
    summary: Callable[[Trace, Scores], dict[str, Any]] = lambda *_: {}  # keys of its own


KINDS = {
    "disinfection": Reported(disinfection.page, disinfection.cautions),
    "activated-sludge": Reported(sludge.page, sludge.cautions),
    "settling": Reported(settling.page, settling.cautions, settling.summary),
    "turbidity": Reported(cautions=turbidity.cautions, summary=turbidity.summary),
}
