"""Setting up an InfluxDB 1 that is Clearwell's own. Every call is safe to repeat."""

from typing import Literal

from clearwell.runtime.history import History, QueryFailedError


class HistoryAdmin(History):
    def ping(self) -> None:
        """Raise HistoryUnavailableError unless something answers, whatever it says."""
        self._call("GET", "/ping")

    def create_database(self, retention_days: int | None) -> None:
        """With no `retention_days` it keeps the retention that it has, at first for ever."""
        self._require(f'CREATE DATABASE "{self.database}"')
        if retention_days is not None:
            duration = f"{retention_days}d" if retention_days else "INF"
            policy = f'RETENTION POLICY "autogen" ON "{self.database}"'
            self._require(f"ALTER {policy} DURATION {duration}")

    def admit(self, user: str, password: str, privilege: Literal["READ", "WRITE"]) -> None:
        known = [row[0] for series in self.query("SHOW USERS") for row in series["values"]]
        if user in known:
            self._require(f'SET PASSWORD FOR "{user}" = $password', password=password)
        else:
            self._require(f'CREATE USER "{user}" WITH PASSWORD $password', password=password)
        self._require(f'GRANT {privilege} ON "{self.database}" TO "{user}"')

    def _require(self, influxql: str, **bound: str) -> None:
        reply = self._command(influxql, **bound)
        if reply.status != 200 or reply.error:
            said = self._quote(reply.error) or f"HTTP {reply.status}"
            raise QueryFailedError(f"{self._name} refused {influxql}: {said}")
