"""Checks of a request's amounts and times."""

from collections.abc import Iterable
from math import inf

from google.protobuf.timestamp_pb2 import Timestamp
from grpc import StatusCode

from clearwell.api.gate import Refused
from clearwell.v1 import api_pb2 as api
from clearwell.v1.forecast_pb2 import Quantity


def check_amounts(field: str, amounts: Iterable[tuple[str, Quantity | api.AnalyteResult]]) -> None:
    seen = set()
    for name, amount in amounts:
        if not name or not amount.HasField("value"):
            raise invalid(f"{field}: each needs a name and a value")
        if name in seen:
            raise invalid(f"{field}: {name[:64]!r} is given twice")
        seen.add(name)
        checked_amount(f"{field}: {name[:64]!r}", amount.value)


def checked_amount(name: str, value: float) -> float:
    if not 0 <= value < inf:  # NaN fails this too
        raise invalid(f"{name} is {value:g}; give a finite number, zero or more")
    return value


def nanoseconds(name: str, moment: Timestamp) -> int:
    try:
        return moment.ToNanoseconds()
    except ValueError:
        raise invalid(f"{name}: is not a valid time") from None


def invalid(reason: str) -> Refused:
    return Refused(StatusCode.INVALID_ARGUMENT, reason)
