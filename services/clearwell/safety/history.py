"""A signal's recent past, from which the checks learn what is usual at a plant."""

import numpy as np

_LARGEST = 1e30  # keeps a wild reading finite as a float32


class RecentValues:
    """The last so many values of a series, oldest first. NaN stands for one that is not known."""

    checkpointed = ("values",)

    def __init__(self, most: int) -> None:
        self._most = most
        self.values = np.empty(0, np.float32)

    def add(self, value: float) -> None:
        """Append a value, and forget the oldest if there are too many."""
        kept = self.values[1 - self._most :]
        self.values = np.empty(len(kept) + 1, np.float32)
        self.values[:-1], self.values[-1] = kept, min(max(value, -_LARGEST), _LARGEST)

    def quantile(self, share: float, least: int = 1, but_last: int = 0) -> float:
        """Return a quantile of all but the newest `but_last`, or NaN if under `least` are known."""
        values = self.values[: max(len(self.values) - but_last, 0)]
        known = values[~np.isnan(values)]
        if len(known) < least:
            return np.nan
        rank = round(share * (len(known) - 1))
        known.partition(rank)
        return float(known[rank])
