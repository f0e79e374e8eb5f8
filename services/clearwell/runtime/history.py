"""The client of InfluxDB, which holds the history.

It takes the one route that versions 1 to 3 share: /write, /query and Basic auth.
"""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, Self

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError, NewConnectionError, TimeoutError

from clearwell.errors import InputError, UnavailableError
from clearwell.plant.fields import IDENTIFIER
from clearwell.runtime.endpoints import Endpoint

_BATCH_LINES = 5000
_LONGEST_QUOTE = 300  # characters of the server's own words

_Series = dict[str, Any]


class HistoryError(UnavailableError):
    """InfluxDB did not do what was asked. The message is safe to show and to log."""


class HistoryUnavailableError(HistoryError):
    """The same call may work later. Part of a write may be stored, and repeating it is harmless."""


class PointsRefusedError(HistoryError):
    """Some points will never be taken, so do not send them again. The others are stored."""


class QueryFailedError(HistoryError):
    """The server rejected a query, or gave only part of its result."""


class _Reply(NamedTuple):
    status: int
    body: dict[str, Any]  # empty unless it was a JSON object
    text: str = ""  # the body, if it was not

    @property
    def error(self) -> str:
        """What InfluxDB says went wrong. A statement can fail inside an HTTP 200."""
        parts = [self.body, *self.body.get("results", ())]
        errors = (str(part["error"]) for part in parts if part.get("error"))
        return next(errors, str(self.body.get("message", "")))

    @property
    def lacks_database(self) -> bool:
        """Whether it says, in the words of version 1 or of 3, that it has no such database."""
        return bool(re.search(r"database( \S+)? not found", self.error or self.text, re.IGNORECASE))

    @property
    def rejected(self) -> bool:
        """Whether InfluxDB itself refused what was sent."""
        # A bare 400 comes from a proxy or a TLS port, and says nothing about what was sent.
        # Nor does a limit of version 3 on databases, tables or columns, which can be raised.
        return self.status in (400, 422) and bool(self.error) and "exceed limit" not in self.error


class History:
    """A client of one InfluxDB database. No call waits over `timeout` seconds for a reply."""

    def __init__(self, endpoint: Endpoint, database: str, timeout: float = 5.0) -> None:
        if not re.fullmatch(IDENTIFIER, database):
            raise InputError(
                f"the database's name {database!r} must be up to 64 letters, digits, _ and -, "
                "and begin with a letter or digit"
            )
        if not endpoint.url.lower().startswith("http"):
            raise InputError("write InfluxDB's address as http://HOST:PORT or https://HOST:PORT")
        self.endpoint, self.database = endpoint, database
        self._batch_lines = _BATCH_LINES
        # Versions 2 and 3 read only the token, but want some user's name before it.
        credentials = f"{endpoint.user or 'clearwell'}:{endpoint.secret or ''}"
        self._client: Any = InfluxDBClient(
            endpoint.url,
            token=credentials if endpoint.user or endpoint.secret else "",
            auth_basic=bool(endpoint.user or endpoint.secret),
            org="-",
            timeout=round(1000 * timeout),
            ssl_context=endpoint.tls() if endpoint.secure else None,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections to the server."""
        self._client.close()

    def write(self, lines: Sequence[str]) -> None:
        """Store lines of line protocol, whose times are in nanoseconds."""
        refusals: list[str] = []
        written = 0
        while written < len(lines):
            batch = lines[written : written + self._batch_lines]
            refusals += self._store(batch)
            written += len(batch)
        if refusals:
            raise PointsRefusedError(f"{self._name} refused some points: {refusals[0]}")

    def query(self, influxql: str, /, **bound: str | float) -> list[_Series]:
        """Return each series' `name`, `tags`, `columns` and `values`, with times in nanoseconds.

        `$plant` in the query stands for `bound["plant"]`. A whole float comes back as an int.
        """
        request = {"db": self.database, "q": influxql, "params": json.dumps(bound), "epoch": "ns"}
        # Unless chunked, a long series that is whole bears the same mark as one that was cut short.
        reply = self._call("GET", "/query", request | {"chunked": "true"})
        if reply.lacks_database:
            raise self._unavailable(reply._replace(status=404))
        if not (reply.rejected or (reply.status == 200 and "results" in reply.body)):
            raise self._unavailable(reply)
        if reply.error:
            raise QueryFailedError(f"{self._name} failed a query: {self._quote(reply.error)}")
        results = reply.body["results"]
        series = _joined(piece for result in results for piece in result.get("series", ()))
        if any(part.get("partial") for part in (*results[-1:], *series)):
            raise QueryFailedError(
                f"{self._name} cut a result short; check its log and its max-row-limit"
            )
        return series

    def check(self) -> None:
        """Raise HistoryUnavailableError unless a write would be let in."""
        # An empty write tries the credentials and the database, which /ping does not. Later
        # versions may object to its being empty, but only after both have passed.
        reply = self._post([])
        is_empty = reply.status == 400 and "write was empty" in reply.text  # version 3, not in JSON
        if reply.status != 204 and not (reply.rejected or is_empty):
            raise self._unavailable(reply)

    def create_admin(self) -> None:
        """Make the endpoint's user the first one of an InfluxDB 1 that has authentication on."""
        if not (self.endpoint.user and self.endpoint.secret):
            raise InputError("InfluxDB's first user needs a name and a password")
        reply = self._command(
            "CREATE USER $user WITH PASSWORD $secret WITH ALL PRIVILEGES",
            user={"identifier": self.endpoint.user},
            secret=self.endpoint.secret,
        )
        if reply.status != 200 or reply.error:
            # The user may be there already with fewer rights. If not, this says what is wrong.
            self.query("SHOW DATABASES")

    def _store(self, batch: Sequence[str]) -> list[str]:
        """Write one batch, and return the reasons for any points that were refused."""
        reply = self._post(batch)
        if reply.status == 204:
            return []
        if reply.status != 413 and not reply.rejected:
            raise self._unavailable(reply)
        # Only a "partial write" promises that the good points of the batch were kept.
        if len(batch) == 1 or "partial write" in reply.error:
            return [self._quote(reply.error or "a point is too large")]
        half = len(batch) // 2
        refusals = self._store(batch[:half]) + self._store(batch[half:])
        if reply.status == 413 and not refusals:
            self._batch_lines = min(self._batch_lines, half)
        return refusals

    def _post(self, batch: Sequence[str]) -> _Reply:
        parameters, body = {"db": self.database, "precision": "ns"}, "\n".join(batch)
        reply = self._call("POST", "/write", parameters, body)
        if reply.status == 404:
            # Whether the server allowed it shows in the second try.
            self._command(f'CREATE DATABASE "{self.database}"')
            reply = self._call("POST", "/write", parameters, body)
        return reply

    def _command(self, influxql: str, **bound: object) -> _Reply:
        # In the body, because servers and proxies log URLs.
        return self._call("POST", "/query", form={"q": influxql, "params": json.dumps(bound)})

    def _call(
        self,
        method: str,
        path: str,
        parameters: dict[str, str] | None = None,
        body: str = "",
        form: dict[str, str] | None = None,
    ) -> _Reply:
        content_type = "application/x-www-form-urlencoded" if form else "text/plain; charset=utf-8"
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=parameters,
                header_params={"Content-Type": content_type, "Accept": "application/json"},
                body=None if form else body.encode(),
                post_params=form,
                _preload_content=False,
                _return_http_data_only=True,
            )
            return _reply(response.status, response.data)
        except ApiException as error:
            if error.status:
                return _reply(error.status, error.body)
            # The client gives a failure of TLS the status 0.
            problem = f"failed TLS ({self._quote(error.reason)}); check the certificates and host"
        except NewConnectionError:
            problem = "cannot be reached; check the address, and that it is running"
        except TimeoutError:
            problem = "did not answer in time; check its load and the network"
        except (HTTPError, OSError):
            problem = "broke the connection; check that it is running, and http against https"
        raise HistoryUnavailableError(f"{self._name} {problem}")

    def _unavailable(self, reply: _Reply) -> HistoryUnavailableError:
        if reply.status == 401:
            advice = "check the user and the password or token"
        elif reply.status == 403:
            advice = f"check the user's rights on the database {self.database}"
        elif reply.status == 404:
            advice = f"check the address, and that the database or bucket {self.database} exists"
        elif "exceed limit" in reply.error:
            advice = "raise that limit"
        elif "no space left" in reply.error:
            advice = "free its disk and then restart it, since it may not notice the room"
        elif reply.status == 429 or reply.status >= 500:
            advice = "check its load, its disk and its log"
        else:
            advice = "check that the address is InfluxDB's, and http against https"
        return HistoryUnavailableError(f"{self._name} answered: {self._reason(reply)}; {advice}")

    def _reason(self, reply: _Reply) -> str:
        # A proxy's page says nothing that its status does not.
        plain = "" if reply.text.lstrip().startswith("<") else self._quote(reply.text)
        return self._quote(reply.error) or f"HTTP {reply.status} {plain}".rstrip()

    @property
    def _name(self) -> str:
        return f"InfluxDB at {self.endpoint.url}"

    def _quote(self, text: str) -> str:
        """Return a server's words on one line, without the secret should it have echoed that."""
        if self.endpoint.secret:
            text = text.replace(self.endpoint.secret, "***")
        return " ".join(text.split())[:_LONGEST_QUOTE]


def _joined(pieces: Iterable[_Series]) -> list[_Series]:
    """Put together each series that came in pieces. It stays `partial` if its end never came."""
    series: list[_Series] = []
    for piece in pieces:
        joined: _Series = {"tags": {}, "values": [], **piece}
        last = series[-1] if series else {}
        same_series = all(last.get(key) == joined.get(key) for key in ("name", "tags"))
        if last.get("partial") and same_series:
            series.pop()
            last["values"] += joined["values"]
            joined["values"] = last["values"]
        series.append(joined)
    return series


def _reply(status: int, data: bytes | str | None) -> _Reply:
    content = data.encode() if isinstance(data, str) else data or b""
    body = _json_object(content)
    return _Reply(status, body, "" if body else content[:_LONGEST_QUOTE].decode(errors="replace"))


def _json_object(data: bytes | None) -> dict[str, Any]:
    """Read one JSON object, or a chunked reply's one a line as if they were one."""
    for texts in ([data or b""], (data or b"").splitlines()):
        try:
            chunks = [json.loads(text) for text in texts]
        except ValueError:
            continue
        if chunks and all(isinstance(chunk, dict) for chunk in chunks):
            body = {key: value for chunk in chunks for key, value in chunk.items()}
            if "results" in body:
                body["results"] = [item for chunk in chunks for item in chunk.get("results", ())]
            return body
    return {}


class HistoryAdmin(History):
    """A client that sets up an InfluxDB 1 of Clearwell's own. Every call is safe to repeat."""

    def ping(self) -> None:
        """Raise HistoryUnavailableError unless something answers, whatever it says."""
        self._call("GET", "/ping")

    def create_database(self, retention_days: int | None) -> None:
        """Create the database if it is missing, and set its retention: 0 is for ever.

        With None it keeps the retention that it has, which at first is for ever.
        """
        self._require(f'CREATE DATABASE "{self.database}"')
        if retention_days is not None:
            duration = f"{retention_days}d" if retention_days else "INF"
            policy = f'RETENTION POLICY "autogen" ON "{self.database}"'
            self._require(f"ALTER {policy} DURATION {duration}")

    def grant(self, user: str, password: str, privilege: Literal["READ", "WRITE"]) -> None:
        """Create a user or set their password, and grant them a privilege on the database."""
        known = [row[0] for series in self.query("SHOW USERS") for row in series["values"]]
        if user in known:
            self._require(f'SET PASSWORD FOR "{user}" = $password', password=password)
        else:
            self._require(f'CREATE USER "{user}" WITH PASSWORD $password', password=password)
        self._require(f'GRANT {privilege} ON "{self.database}" TO "{user}"')

    def _require(self, influxql: str, **bound: str) -> None:
        reply = self._command(influxql, **bound)
        if reply.status != 200 or reply.error:
            raise QueryFailedError(f"{self._name} refused {influxql}: {self._reason(reply)}")
