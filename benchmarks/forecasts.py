"""Clearwell beside the peer forecaster, for accuracy and time, on every record with a target.

    python -m benchmarks.forecasts [NAME ...] [--out DIR]

The peer is walk-forward LightGBM, a robust linear model and their mean, in tools/peer_forecast.py
of the folder that CLEARWELL_DATA names. Each side is timed as a whole process. The exit status is 1
if Clearwell's error is anywhere over 2% above the peer's best.
"""

import argparse
import json
import os
import re
import runpy
import subprocess
import sys
import time
from ast import literal_eval
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

EXAMPLES = Path(__file__).parents[1] / "examples"
ALLOWED = 1.02  # times the peer's best error


class Record(NamedTuple):
    """An example's tables, and how the peer is run on them."""

    tables: str  # patterns within data/
    score_from: str
    reader: str = ""  # the peer's own, if it has one; the defaults were chosen on these records
    refit: str = ""  # otherwise, the time between its refits


RECORDS = {
    "denver-paa": Record("denver-paa-disinfection/north_paa_online.csv", "2019-02-15", "denver"),
    "boulder-aeration": Record("boulder-aeration/basin3_5min.csv", "2019-10-11", "boulder"),
    "tilburg": Record(
        "tilburg-wwtp/online.csv tilburg-wwtp/lab_influent.csv", "2021-09-25", "tilburg"
    ),
    "grand-falls": Record(
        "grand-falls-wtp/2019.csv grand-falls-wtp/2020.csv", "2020-01-01", "grand_falls"
    ),
    "simulated-waterworks": Record(
        "simulated-waterworks/online.csv simulated-waterworks/lab.csv", "2021-07-01", "simulated"
    ),
    "apmcm": Record("apmcm-wtp-logsheets/*.xlsx", "2025-11-01", refit="7D"),
    "gecco": Record("gecco2018-waterworks/*.csv", "2016-09-27", refit="7D"),
    "manresa": Record("uci-manresa-wwtp/water-treatment.data", "1991-05-01", refit="28D"),
    "kwater-flows": Record("kwater-reservoir-flows/*.csv", "2018-10-01", refit="28D"),
}


def tables_of(name: str, data: Path) -> list[Path]:
    """Return the files of a record, within the folder `data`."""
    return [path for pattern in RECORDS[name].tables.split() for path in sorted(data.glob(pattern))]


def timed(*arguments: str | Path) -> tuple[str, float]:
    """Run Python with these arguments, and return what it printed and its seconds."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout, time.perf_counter() - start


def run_clearwell(name: str, shared: Path, folder: Path) -> tuple[dict, float]:
    """Return the summary of the example's replay, and its seconds."""
    inputs = EXAMPLES / name / "plant.toml", *tables_of(name, shared / "data")
    options = "--score-from", RECORDS[name].score_from, "--out", folder
    _, seconds = timed("-m", "clearwell.cli", "replay", *inputs, *options)
    return json.loads((folder / "summary.json").read_bytes()), seconds


def run_peer(name: str, shared: Path, folder: Path) -> tuple[int, dict[str, float], float]:
    """Return the peer's number of scored steps, its errors by method, and its seconds."""
    record, peer, scale = RECORDS[name], shared / "tools/peer_forecast.py", 1.0
    if record.reader:
        printed, seconds = timed(peer, record.reader)
    else:
        scale = _write_steps(name, shared, folder / "steps.json")
        printed, seconds = timed(__file__, "--peer-on", folder / "steps.json")
    steps, errors = re.search(r"(\d+) steps ({.*})", printed).groups()
    return int(steps), {k: error / scale for k, error in literal_eval(errors).items()}, seconds


def _write_steps(name: str, shared: Path, path: Path) -> float:
    """Write the example's signals at its steps, for a peer that has no reader of this record.

    The peer prints four decimals, so the target is scaled up. The factor is returned.
    """
    import numpy as np

    from clearwell.plant.file import load_plant
    from clearwell.replay.checking import run_checks
    from clearwell.tables.read import read_records

    plant, scale = load_plant(EXAMPLES / name / "plant.toml"), 1000.0
    records = read_records(plant, tables_of(name, shared / "data"))
    checked = run_checks(plant, records, lambda: None)
    columns = dict(zip(plant.signals, checked.good.T, strict=True))
    columns[plant.target] = scale * checked.scored_values(plant.target)
    document = {
        "first": plant.clock.local(int(checked.ends[0])).replace(tzinfo=None).isoformat(),
        "columns": {signal: np.asarray(values).tolist() for signal, values in columns.items()},
        "settings": [
            plant.target,
            f"{plant.clock.step}s",
            plant.horizon_steps,
            RECORDS[name].refit,
        ],
        "score_from": RECORDS[name].score_from,
    }
    path.write_text(json.dumps(document))
    return scale


def _peer_on(path: Path, shared: Path) -> None:
    import pandas as pd

    document = json.loads(path.read_text())
    table = pd.DataFrame(document["columns"])
    table.index = pd.date_range(document["first"], periods=len(table), freq=document["settings"][1])

    def steps(_: object) -> tuple[object, ...]:
        return table, *document["settings"]

    peer = runpy.run_path(str(shared / "tools/peer_forecast.py"))
    peer["walk_forward"](steps, [], document["score_from"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(RECORDS))
    parser.add_argument("--out", type=Path, help="keep each replay's outputs in this folder")
    parser.add_argument("--peer-on", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if "CLEARWELL_DATA" not in os.environ:
        parser.error("set CLEARWELL_DATA to the folder that holds data/ and tools/")
    if unknown := set(options.names) - RECORDS.keys():
        parser.error(f"there is no record {min(unknown)}; use {', '.join(RECORDS)}")
    shared = Path(os.environ["CLEARWELL_DATA"])
    if options.peer_on:
        _peer_on(options.peer_on, shared)
        return
    print(f"{'':22}{'steps':>13}{'no change':>10}{'peer':>10}{'Clearwell':>10}{'ratio':>7}", end="")
    print(f"{'coverage':>13}{'seconds':>10}{'ratio':>7}  defaults")
    worst = 0.0
    for name in options.names or RECORDS:
        with TemporaryDirectory() as folder:
            peer_steps, peer_errors, peer_seconds = run_peer(name, shared, Path(folder))
            out = options.out / name if options.out else Path(folder)
            summary, seconds = run_clearwell(name, shared, out)
        twin, persistence = (summary["overall"]["errors"][k] for k in ("twin", "persistence"))
        peer = min(error for method, error in peer_errors.items() if method != "persistence")
        coverages = [100 * lead["coverage"] for lead in summary["leads"]]
        worst = max(worst, twin["mae"] / peer)
        print(
            f"{name:22}{peer_steps:6} {twin['steps']:6}{persistence['mae']:10.4g}{peer:10.4g}"
            f"{twin['mae']:10.4g}{twin['mae'] / peer:7.3f}"
            f"{min(coverages):7.1f}-{max(coverages):.1f}%"
            f"{peer_seconds:5.0f}{seconds:5.0f}{seconds / peer_seconds:7.1f}"
            f"  {'chosen here' if RECORDS[name].reader else 'held out'}",
            flush=True,
        )
    sys.exit(worst > ALLOWED)


if __name__ == "__main__":
    main()
