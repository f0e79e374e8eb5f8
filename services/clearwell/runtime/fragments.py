"""Fragmentation: a message that is larger than the broker takes travels in pieces."""

import secrets

from google.protobuf.message import DecodeError

from clearwell.v1.delivery_pb2 import Fragment

LARGEST_MESSAGE = 256 * 2**20  # bytes; a year of training for one target is about 20 MB
_MARK = b"\0"
_HEADER_BYTES = 32  # the mark, and all of a Fragment but its content
_MOST_UNFINISHED = 64


def split(payload: bytes, room: int) -> list[bytes]:
    """Return the fragments of a payload, each of `room` bytes at most."""
    size, message = room - _HEADER_BYTES, secrets.randbits(64)
    pieces = [payload[start : start + size] for start in range(0, len(payload), size)]
    fragments = (
        Fragment(message=message, index=index, count=len(pieces), content=piece)
        for index, piece in enumerate(pieces)
    )
    return [_MARK + fragment.SerializeToString() for fragment in fragments]


class Reassembly:
    """The messages of which some fragments have arrived. One that lacks any is dropped."""

    def __init__(self) -> None:
        self._unfinished: dict[tuple[str, int], list[bytes]] = {}  # the oldest first
        self._bytes = 0

    def add(self, topic: str, payload: bytes) -> bytes | None:
        """Return the whole message that a payload is or completes, or None while more must come."""
        if not payload.startswith(_MARK):
            return payload
        try:
            fragment = Fragment.FromString(payload[len(_MARK) :])
        except DecodeError:
            return payload  # for its reader to set aside
        key = topic, fragment.message
        if fragment.index != len(self._unfinished.get(key, ())):
            return None  # a repeat, or one has been lost
        self._unfinished.setdefault(key, []).append(fragment.content)
        self._bytes += len(fragment.content)
        if fragment.index + 1 >= fragment.count:
            return b"".join(self._remove(key))
        while len(self._unfinished) > _MOST_UNFINISHED or self._bytes > LARGEST_MESSAGE:
            self._remove(next(iter(self._unfinished)))
        return None

    def _remove(self, key: tuple[str, int]) -> list[bytes]:
        pieces = self._unfinished.pop(key)
        self._bytes -= sum(map(len, pieces))
        return pieces
