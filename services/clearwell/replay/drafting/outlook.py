"""The draft's [outlook] section, and the signals that its columns belong to."""

import re
from collections.abc import Sequence

from clearwell.replay.drafting.columns import Candidate, candidates, is_in
from clearwell.replay.drafting.sheets import ISSUED, Group
from clearwell.replay.drafting.words import says, topic_of, words
from clearwell.replay.drafting.writing import Page, one_or_all
from clearwell.replay.tables.wording import few

_EXPECTED = r"\b(?:forecast|plan|planned|expected|predicted|scheduled?)\b|予[報測定]値?|計画値?"
_TIME = r"\b(?:time|date|datetime|timestamp|valid|for)\b|日時|時刻|日付"


def match_outlook(group: Group, columns: Sequence[Candidate], target: Candidate | None) -> None:
    """Give each of the outlook's columns to the signal of the same name, or else topic."""
    for expected in candidates(group.sheets):
        name = " ".join(re.sub(_EXPECTED, " ", words(expected.heading)).split())
        free = [c for c in columns if not (c.left_out or c.outlook or c is target)]
        same = [column for column in free if words(column.heading) == name]
        alike = [column for column in free if column.topic and column.topic == topic_of(name)]
        signal = next(iter(same or sorted(alike, key=lambda column: not column.role)), None)
        if signal is None or not len(expected.values):
            continue
        if is_in(expected.stated_unit, signal.stated_unit):
            expected.unit = signal.unit
            signal.outlook = expected.column
            signal.remark = signal.remark or "guess: its outlook"


def write_outlook(page: Page, group: Group, columns: Sequence[Candidate]) -> None:
    page.section("outlook")
    page.set("issued", one_or_all(group.heading(ISSUED)), "guess")
    if times := [h for s in group.sheets for h in s.headings if _is_time(h)]:
        page.set("time", times[0], "guess")
    group.write(page)
    if not any(column.outlook for column in columns):
        names = few([column.label for column in candidates(group.sheets) if len(column.values)])
        page.ask(
            f"No signal fits the outlook's {names}. Give one of them as a signal's "
            "outlook_column, or leave the outlook out."
        )


def _is_time(heading: str) -> bool:
    return says(_TIME, heading) and not says(ISSUED, heading)
