"""Times written as numbers: a spreadsheet's days since 1900, or Unix time."""

import re
from collections.abc import Sequence

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.replay.tables.records import Floats

SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?", re.ASCII)  # 1954 to 2119
UNIX = re.compile(r"[12]\d{9}(?:\d{3}|\.\d+)?", re.ASCII)  # in seconds or milliseconds
SERIAL_OF_1970 = 25569


def day_fractions(texts: Sequence[str]) -> Floats:
    """Return numbers of days in seconds, or NaN for those too rounded to tell the minute.

    A CSV file has the decimals that were on the screen, and 0.0417 there means 01:00:00.
    """
    seconds = np.array([float(text.replace(",", ".")) for text in texts]) * DAY
    decimals = max((len(text.replace(",", ".").partition(".")[2]) for text in texts), default=0)
    doubt = max(DAY * 10.0**-decimals / 2, 0.5)
    minutes = np.round(seconds / 60) * 60
    off = np.abs(seconds - minutes)
    if doubt > 30:
        return np.where(off < 0.5, minutes, np.nan)
    return np.asarray(minutes if (off <= doubt + 1e-3).all() else np.round(seconds))


def unix_seconds(text: str) -> float:
    return float(round(float(text) / (1000 if len(text) == 13 and text.isdigit() else 1)))
