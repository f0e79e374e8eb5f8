import dataclasses
import json
import socket
import ssl
import threading
import traceback
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme

from clearwell.errors import InputError
from clearwell.runtime import servers
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.history import (
    History,
    HistoryAdmin,
    HistoryUnavailableError,
    PointsRefusedError,
    QueryFailedError,
)

SECRET = 'it\'s a \\ "long" one: é; --'


def points(count, start=0):
    return [f"m,plant=a value={n}.5 {n}" for n in range(start, start + count)]


def stored(history):
    return history.query("SELECT count(value) FROM m")[0]["values"][0][1]


def test_a_write_makes_the_database_and_a_repeat_adds_nothing(influx):
    with History(influx.endpoint, "plant-history") as history:
        with pytest.raises(HistoryUnavailableError, match="plant-history exists"):
            history.query("SELECT * FROM m")
        history.write(points(12_000))
        history.write(points(100))
        assert stored(history) == 12_000
        asked = "SELECT value FROM m WHERE plant = $plant AND time = $time GROUP BY plant"
        assert history.query(asked, plant="a", time=7) == [
            {
                "name": "m",
                "tags": {"plant": "a"},
                "columns": ["time", "value"],
                "values": [[7, 7.5]],
            }
        ]
        assert history.query(asked, plant="b' OR plant = 'a", time=7) == []


def test_refused_points_do_not_take_the_others_with_them(influx):
    with History(influx.endpoint, "h") as history:
        history.write(points(1))
        with pytest.raises(PointsRefusedError, match="field type conflict"):
            history.write(['m,plant=a value="text" 99999', *points(6000), "nonsense"])
        assert stored(history) == 6000


def test_a_failed_query_is_not_an_empty_one(influx):
    with History(influx.endpoint, "h") as history:
        history.write(points(1))
        with pytest.raises(QueryFailedError, match="error parsing"):
            history.query("SELEKT")
        with pytest.raises(QueryFailedError, match="retention policy"):  # inside an HTTP 200
            history.query("SELECT * FROM nowhere.m")


def test_the_servers_limits(has_influxdb, tmp_path):
    limits = "max-body-size = 4000\nmax-row-limit = 100"
    with (
        servers.influxdb(tmp_path, servers.free_port(), limits) as server,
        History(Endpoint(f"http://127.0.0.1:{server.port}"), "h") as history,
    ):
        history.write(points(1000))
        with pytest.raises(PointsRefusedError, match="Too Large"):
            history.write([f'm text="{"x" * 5000}" 1', *points(3, start=1000)])
        assert stored(history) == 1003
        assert len(history.query("SELECT * FROM m")[0]["values"]) == 1003


def test_a_long_series_comes_back_whole(influx):
    with History(influx.endpoint, "h") as history:
        history.write([*points(20_001), "m,plant=b value=1.5 1"])
        long, short = history.query("SELECT value FROM m GROUP BY plant")
        assert long["values"] == [[n, n + 0.5] for n in range(20_001)]
        assert (short["tags"], short["values"]) == ({"plant": "b"}, [[1, 1.5]])
        [exact] = history.query("SELECT value FROM m LIMIT 10000")
        assert len(exact["values"]) == 10_000


def test_down_and_back(influx):
    with History(influx.endpoint, "h") as history:
        history.write(points(10))
        influx.kill()
        for call in (history.check, lambda: history.write(points(1)), lambda: stored(history)):
            with pytest.raises(HistoryUnavailableError, match="running"):
                call()
        influx.start()
        history.check()
        history.write(points(10, start=10))
        assert stored(history) == 20


@pytest.fixture(scope="module")
def guarded(has_influxdb, tmp_path_factory):
    """The endpoint of an InfluxDB with HTTPS, authentication and its first user."""
    folder = tmp_path_factory.mktemp("guarded")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "s.pem")
    (folder / "s.pem").chmod(0o600)  # or InfluxDB 1.12 refuses it
    more = f'auth-enabled = true\nhttps-enabled = true\nhttps-certificate = "{folder}/s.pem"'
    with servers.influxdb(folder, servers.free_port(), more) as server:
        endpoint = Endpoint(
            f"https://127.0.0.1:{server.port}", "an admin", SECRET, folder / "ca.pem"
        )
        with History(endpoint, "h") as history:
            history.create_admin()
        yield endpoint


def test_tls_and_a_password(guarded):
    with History(guarded, "h") as history:
        history.create_admin()
        history.check()
        history.write(points(3))
        assert stored(history) == 3
    assert SECRET not in guarded.ca_file.with_name("influxdb.log").read_text()


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda _: {"secret": "not-the-password"}, "check the user and the password"),
        (lambda _: {"user": None, "secret": None}, "check the user and the password"),
        (lambda _: {"ca_file": None}, "certificate verify failed"),
        (lambda e: {"url": f"https://localhost:{e.port}"}, "mismatch"),
        (lambda e: {"url": f"http://127.0.0.1:{e.port}", "ca_file": None}, "http against https"),
    ],
)
def test_a_wrong_setting_is_named_and_loses_no_points(guarded, change, advice):
    endpoint = dataclasses.replace(guarded, **change(guarded))
    with History(endpoint, "h") as history:
        for call in (history.check, lambda: history.write(points(1)), lambda: stored(history)):
            with pytest.raises(HistoryUnavailableError, match=advice) as caught:
                call()
            assert (endpoint.secret or SECRET) not in "".join(
                traceback.format_exception(caught.value)
            )


def test_a_second_admin_cannot_let_itself_in(guarded):
    with (
        History(dataclasses.replace(guarded, user="other"), "h") as history,
        pytest.raises(HistoryUnavailableError, match="check the user"),
    ):
        history.create_admin()


@contextmanager
def stand_in(answer, tls=None):
    """A server for replies that InfluxDB 1 will not give on demand. `answer` gets the lines."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            status, body = answer(sent.splitlines())
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

        def do_GET(self):
            self.do_POST()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()


@pytest.mark.parametrize("status", [200, 302, 403, 404, 429, 500, 503])
def test_only_a_204_means_stored(status):
    with (
        stand_in(lambda _: (status, json.dumps({"message": f"no, {SECRET}"}))) as url,
        History(Endpoint(url, "me", SECRET), "h") as history,
        pytest.raises(HistoryUnavailableError, match=r"no, \*\*\*; check"),
    ):
        history.write(points(1))


def chunk(name="m", more_rows=False, more_series=False):
    series = {"name": name, "values": [[0, 1]], "partial": more_rows}
    return json.dumps({"results": [{"series": [series], "partial": more_series}]}) + "\n"


@pytest.mark.parametrize(
    ("body", "error", "words"),
    [
        (chunk(more_rows=True), QueryFailedError, "cut a result short"),
        (chunk(more_series=True), QueryFailedError, "cut a result short"),
        (chunk(more_rows=True) + chunk("other"), QueryFailedError, "cut a result short"),
        (chunk() + '{"results": [{"error": "interrupted"}]}', QueryFailedError, "interrupted"),
        (chunk() + chunk()[:20], HistoryUnavailableError, "HTTP 200"),
    ],
    ids=["rows", "series", "an earlier series", "error", "torn"],
)
def test_part_of_a_result_never_passes_for_the_whole(body, error, words):
    with (
        stand_in(lambda _: (200, body)) as url,
        History(Endpoint(url), "h") as history,
        pytest.raises(error, match=words),
    ):
        history.query("SELECT * FROM m")


def test_a_server_that_refuses_whole_batches_still_gets_the_good_points():
    kept = []

    def all_or_nothing(lines):
        if "nonsense" in lines:
            return 400, '{"message": "unable to parse"}'
        kept.extend(lines)
        return 204, ""

    with (
        stand_in(all_or_nothing) as url,
        History(Endpoint(url), "h") as history,
        pytest.raises(PointsRefusedError, match="unable to parse"),
    ):
        history.write([*points(5), "nonsense", *points(5, start=5)])
    assert kept == points(10)


def test_a_client_certificate(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("recorder").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "c.pem"
    )
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.verify_mode = ssl.CERT_REQUIRED
    authority.configure_trust(tls)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    with stand_in(lambda _: (204, ""), tls) as url:
        nameless = Endpoint(url, ca_file=tmp_path / "ca.pem")
        with History(dataclasses.replace(nameless, cert_file=tmp_path / "c.pem"), "h") as history:
            history.check()
        with History(nameless, "h") as history, pytest.raises(HistoryUnavailableError):
            history.check()


def test_a_silent_server_is_given_up_on():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        endpoint = Endpoint(f"http://127.0.0.1:{silent.getsockname()[1]}")
        with (
            History(endpoint, "h", timeout=0.1) as history,
            pytest.raises(HistoryUnavailableError, match="in time"),
        ):
            history.write(points(1))


@pytest.mark.parametrize("name", ["", 'a"; DROP DATABASE "b', "a b", "a\n", "_internal"])
def test_the_databases_name_is_an_identifier(name):
    with pytest.raises(InputError, match="database's name"):
        History(Endpoint("http://127.0.0.1:1"), name)


def test_the_replies_of_influxdb_3():
    """As influxdb3_server/src/http.rs words them, from 3.0 to 3.10."""
    limit = "Update to schema would exceed limit of 500 columns"

    def answer(lines):
        if not lines:
            return 400, "incoming write was empty"
        return (422, json.dumps({"error": limit})) if "wide" in lines else (204, "")

    with stand_in(answer) as url, History(Endpoint(url), "h") as history:
        history.check()
        history.write(points(3))
        with pytest.raises(HistoryUnavailableError, match="raise that limit"):  # so they are kept
            history.write(["wide"])
    full = json.dumps({"error": "error writing WAL entry: write 1.wal: no space left on device"})
    with (
        stand_in(lambda _: (500, full)) as url,
        History(Endpoint(url), "h") as history,
        pytest.raises(HistoryUnavailableError, match="free its disk and then restart it"),
    ):
        history.write(points(1))
    missing = json.dumps({"results": [{"statement_id": 0, "error": "Database h not found"}]})
    with (
        stand_in(lambda _: (200, missing)) as url,
        History(Endpoint(url), "h") as history,
        pytest.raises(HistoryUnavailableError, match="bucket h exists"),
    ):
        history.query("SELECT * FROM m")


def test_what_is_written_after_a_torn_log_survives_the_next_restart(has_influxdb, tmp_path):
    server = servers.influxdb(tmp_path, port := servers.free_port())
    with HistoryAdmin(Endpoint(f"http://127.0.0.1:{port}"), "h", timeout=30) as history:
        with server:
            history.create_database(None)
            history.write(["m v=1 1"])
            history.write(["m v=2 2"])
        [segment] = (path for path in tmp_path.glob("wal/**/*.wal") if path.stat().st_size)
        segment.write_bytes(segment.read_bytes()[:-5])
        with server:
            history.write(["m v=3 3"])
        with server:
            assert history.query("SELECT v FROM m")[0]["values"] == [[1, 1], [3, 3]]
