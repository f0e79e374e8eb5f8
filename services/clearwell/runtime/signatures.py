"""Signed questions, by which the gateway knows that an order has come through the API.

The broker's access list does not bind a bridge, nor a broker that is someone else's. The key is
derived from the API's token.
"""

import hmac

from clearwell.v1.questions_pb2 import Question

_SUFFIX_BYTES = Question(signature=bytes(32)).ByteSize()


def signed(payload: bytes, plant: str, token: str) -> bytes:
    """Return a serialised question with its signature added."""
    key = hmac.digest(token.encode(), b"clearwell question", "sha256")
    signature = hmac.digest(key, plant.encode() + b"\0" + payload, "sha256")
    # Protobuf merges what is joined end to end, so the bytes that were signed stay as they are.
    return payload + Question(signature=signature).SerializeToString()


def is_signed(payload: bytes, plant: str, token: str) -> bool:
    """Say whether a serialised question was signed with this token, for this plant."""
    return hmac.compare_digest(payload, signed(payload[:-_SUFFIX_BYTES], plant, token))
