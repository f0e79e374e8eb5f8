"""Sharding: which replica holds which plant."""

from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256

from clearwell.errors import InputError
from clearwell.runtime.topics import plant_of

# State is kept by partition and not by replica, so a new replica count only deals the same files
# out differently. The number and the hash are part of the stored format.
PARTITIONS = 32


@lru_cache(maxsize=50_000)
def partition_of(subject: str) -> int:
    """Return the partition that holds a subject's state. A replay is in its plant's."""
    return sha256(plant_of(subject).encode()).digest()[0] % PARTITIONS


@dataclass(frozen=True)
class Shard:
    """One replica's share of the plants: it is number `index` of `count`, from 0."""

    index: int = 0
    count: int = 1

    def __post_init__(self) -> None:
        if not 0 <= self.index < self.count <= PARTITIONS:
            raise InputError(
                f"--shards must be from 1 to {PARTITIONS}, and --shard from 0 to one less than that"
            )

    def holds(self, subject: str) -> bool:
        """Say whether a subject belongs to this replica."""
        return self.count == 1 or partition_of(subject) % self.count == self.index

    @property
    def partitions(self) -> list[int]:
        """The partitions that belong to this replica."""
        return list(range(self.index, PARTITIONS, self.count))

    def __str__(self) -> str:
        return f"{self.index}of{self.count}"
