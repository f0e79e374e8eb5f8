"""The words above a report and in its name, which say what period it is about."""

import re
from collections.abc import Iterator, Sequence

from clearwell.replay.tables.header import tidy

_PAPERWORK = re.compile(
    r"print|export|creat|generat|download|saved|updated|calibrat|revis|(?<![a-z])rev(?![a-z])"
    r"|出力|印刷|作成|更新|改[訂定]|校正",
    re.IGNORECASE,
)
_DATED = re.compile(r"\d{4}|\d[-/.年]\w+[-/.月]")


def about_the_period(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the titles without the dates on which a report was printed or its form revised."""
    return [text for text in _kept(rows) if text]


def _kept(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    labelled: set[int] = set()  # the columns whose label in the row above has no date beside it
    for row in rows:
        above, labelled, label = labelled, set(), None
        for column, text in enumerate(map(tidy, row)):
            if word := _PAPERWORK.search(text):
                before, after = text[: word.start()], text[word.end() :]
                if _DATED.search(after):
                    yield before
                elif not _DATED.search(before):
                    label = column
                # "March 2024 export" names a month, but "2024-04-02 export" the day it was made.
                elif not re.search(r"\d{8}|\d[-/.年]\w+[-/.月]\d", before):
                    yield before
            elif text:
                if not _DATED.search(text) or (label is None and column not in above):
                    yield text
                label = None
        # A title of one cell, such as "Trend export", is no label for what stands below it.
        if label is not None and (label or len(tidy(row[label]).split()) == 1):
            labelled.add(label)
