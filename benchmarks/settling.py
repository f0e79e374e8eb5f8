"""The settling tank's forecasts on several records and periods, and a million steps of its fit.

python -m benchmarks.settling [accuracy] [endurance]    # CLEARWELL_DATA adds Manresa
"""

import argparse
import os
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from clearwell.models.settling.identification import TrackingFit
from clearwell.plant.file import parse_plant
from clearwell.processes.settling.report import compare_orders
from clearwell.processes.settling.virtual import records
from clearwell.replay.run import replay
from clearwell.replay.scoring import score
from clearwell.report.kind import ablation_cases
from clearwell.tables.read import read_records

EXAMPLES = Path(__file__).parents[1] / "examples"
COLUMNS = ("steps", "no change", "ridge", "paper 2", "ARX", "learning", "twin", "coverage")


def show(name, text, table, dates):
    plant = parse_plant(text)
    trace = replay(plant, read_records(plant, [table]))
    for date in dates:
        start = datetime.fromisoformat(date).replace(tzinfo=plant.clock.zone).astimezone(UTC)
        scores = score(trace, int(start.timestamp()), ablation_cases(trace))
        errors, orders = scores.overall.errors, compare_orders(plant, trace, scores)
        results = [errors["persistence"], errors["ridge"], orders.paper[2]]
        results += [errors[part] for part in ("model", "learning", "twin")]
        figures = "".join(f"{result.mae:10.2f}" for result in results)
        print(f"{name:22}{date:11}{results[0].steps:10}{figures}{scores.overall.coverage:10.0%}")
    for method, results in (("paper", orders.paper), ("ours", orders.tracking)):
        cells = (f"{t.relative_error:.1%} ({t.negative_in_all})" for t in results.values())
        print(f"  {method}, relative error (negative) by order:", *cells, flush=True)


def accuracy():
    print(f"{'Mean error, mg/L':22}{'from':11}" + "".join(f"{name:>10}" for name in COLUMNS))
    if root := os.environ.get("CLEARWELL_DATA"):
        table = Path(root, "data/uci-manresa-wwtp/water-treatment.data")
        primary = (EXAMPLES / "manresa/plant.toml").read_text(encoding="utf-8")
        final = primary.replace("column = 20", "column = 27").replace("column = 13", "column = 20")
        dates = "1990-05-01", "1990-09-01", "1991-01-01", "1991-05-01"
        show("SS-D from SS-P", primary, table, dates)
        show("SS-S from SS-D", final, table, dates)
    virtual = (EXAMPLES / "primary-settler/plant.toml").read_text(encoding="utf-8")
    with TemporaryDirectory() as folder:
        for seed, horizon in ((1, "15 min"), (1, "1 h"), (2, "1 h"), (3, "3 h")):
            records(21, seed).to_csv(table := Path(folder, "records.csv"), index=False)
            text = virtual.replace('horizon = "1 h"', f'horizon = "{horizon}"')
            show(f"Simulated {seed}, {horizon}", text, table, ["2025-03-10"])


def endurance():
    """Ten times over: three weeks of the virtual settler, then stuck until 100,000 steps are up."""
    values = records(21, 1)[["outlet", "inlet", "flow"]].to_numpy()
    stuck, fit, started = np.nanmedian(values, axis=0), TrackingFit(3), time.process_time()
    for number in range(1, 11):
        forecasts = []
        for row in values:
            fit.update(row)
            forecasts.append(fit.model().forecast(1)[-1])
        for _ in range(100_000 - len(values)):
            fit.update(stuck)
        error = np.nanmean(np.abs(forecasts[:-1] - values[1:, 0]))
        at_rest = fit.model().forecast(1)[-1]
        print(f"{number * 100_000:9,} steps: error {error:.2f}; stuck at {stuck[0]}, {at_rest:.3f}")
        if not np.isfinite([*forecasts, *fit.fit.factor.ravel()]).all():
            sys.exit("The fit is no longer finite.")
    print(f"{time.process_time() - started:.0f} microseconds of processor time a step")


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "endurance": endurance}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    with threadpool_limits(1, user_api="blas"):
        for part in chosen:
            parts[part]()
