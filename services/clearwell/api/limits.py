"""What the API will put up with. docs/api.md states these, and a test keeps it true."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    request_bytes: int = 64 * 1024
    calls: int = 64  # unary calls in progress
    streams: int = 256  # counted apart, so that streams cannot starve the calls
    calls_per_second: int = 200  # which is also the largest burst
    backlog: int = 1000  # forecasts waiting for one stream's client
    default_seconds: float = 15
    most_seconds: float = 60
    status_seconds: float = 2  # how often the API sends its own status
    silent_seconds: float = 10
    drain_seconds: float = 20  # within the 30 s that Kubernetes allows by default
