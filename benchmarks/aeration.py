"""Predictive and cascade control of BSM1, with each target beside its figure.

    CLEARWELL_DATA=... python -m benchmarks.aeration [PART...] [--seed N]

The parts are weather, wrong, tariff, speed and recycle. The folder holds
`reference/activated-sludge`, with the benchmark's influents. Everything is simulated, and each
figure is the one that `clearwell simulate --control` gives.
"""

import argparse
import os
import sys
import time
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.seeking import target
from clearwell.controller.service import Controller
from clearwell.models.sludge.dynamic import Schedule
from clearwell.plant.file import build_plant
from clearwell.processes.activated_sludge.simulate.benchmark import Benchmark, Outcome
from clearwell.processes.activated_sludge.simulate.simulation import Simulation, plan_simulation
from clearwell.v1.forecast_pb2 import Forecast

EXAMPLE = Path(__file__).parents[1] / "examples" / "bsm1-predictive" / "plant.toml"
WEATHERS = ("dry", "rain", "storm")
LIMITS = ("effluent NH4-N", "effluent TN")
SAVING, SAVING_IF_WRONG, TWIN_ERROR = 0.12, 0.09, 0.2
_WEEK = 7 * 96  # rows; the three influents are the same until then


@dataclass
class Runs:
    """The benchmark's runs of the example, which share all that comes before the judged week."""

    folder: Path
    seed: int = 0

    def weeks(
        self,
        strategy: str | None,
        weathers: Iterable[str] = WEATHERS,
        document: dict[str, Any] | None = None,
        **conditions: Any,
    ) -> dict[str, Outcome]:
        """Return the judged week in each weather. Without a strategy it is the default loops'."""
        plans = {weather: self.plan(weather, document) for weather in weathers}
        benchmark = Benchmark(next(iter(plans.values())), strategy, self.seed, **conditions)
        shared, outcomes = benchmark.lead_in(), {}
        with threadpool_limits(1):
            shared.run(_rows(benchmark, slice(_WEEK + 1)))
            for weather, plan in plans.items():
                loop = shared.fork()
                leg = loop.run(_rows(replace(benchmark, plan=plan), slice(_WEEK, None)))
                simulation = Simulation(plan, loop.virtual.steady, leg.run, leg.run, 0)
                outcomes[weather] = Outcome(simulation, leg, loop.trips, loop.fallbacks)
        return outcomes

    def plan(self, weather: str, document: dict[str, Any] | None = None) -> Any:
        """Return the simulation of the example, or of a changed `document`, in one weather."""
        plant = build_plant(document or example(), EXAMPLE.name)
        return plan_simulation(plant, self.folder / f"bsm1_influent_{weather}.csv", [])

    @cached_property
    def default(self) -> dict[str, Outcome]:
        return self.weeks(None)

    @cached_property
    def predictive(self) -> dict[str, Outcome]:
        return self.weeks("predictive")


def example() -> dict[str, Any]:
    """Return the example's plant file as a mapping."""
    return tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))


def _rows(benchmark: Benchmark, rows: slice) -> Schedule:
    _, schedule = benchmark._runs[-1]
    return Schedule(schedule.days[rows], schedule.rows[rows])


def quality(outcome: Outcome) -> np.ndarray:
    """Return the EQI, and the shares of time over the limits of ammonium and total nitrogen."""
    return np.array([outcome.indices["EQI"], *(outcome.violations[n].share for n in LIMITS)])


def describe(name: str, outcome: Outcome, default: Outcome) -> str:
    """Return one run's figures in a line."""
    eqi, ammonium, nitrogen = quality(outcome)
    return (
        f"{name:24} {outcome.energy:.0f} kWh/d ({outcome.energy / default.energy - 1:+.1%}), "
        f"EQI {eqi:.0f}, over the limits {ammonium:.1%}, {nitrogen:.1%} and TSS "
        f"{outcome.violations['effluent TSS'].share:.1%}, bill {outcome.bill.total:.0f}, "
        f"{len(outcome.trips)} trips, {outcome.fallbacks} fallbacks"
    )


def saves(runs: Runs, name: str, outcomes: dict[str, Outcome], least: float) -> list[bool]:
    """Check a saving of energy in each weather, with the effluent no worse."""
    return [
        target(
            f"{least:.0%} less energy, effluent no worse",
            describe(f"{name}, {weather}", outcome, default := runs.default[weather]),
            outcome.energy <= (1 - least) * default.energy
            and bool((quality(outcome) <= quality(default)).all()),
        )
        for weather, outcome in outcomes.items()
    ]


def show(runs: Runs, name: str, outcomes: dict[str, Outcome]) -> list[bool]:
    """Print figures that have no target."""
    for weather, outcome in outcomes.items():
        print(f"  {describe(f'{name}, {weather}', outcome, runs.default[weather])}", flush=True)
    return []


def weather(runs: Runs) -> list[bool]:
    """Both strategies and the default loops, in the three weathers."""
    show(runs, "default", runs.default)
    show(runs, "cascade", runs.weeks("cascade"))
    return saves(runs, "predictive", runs.predictive, SAVING)


def wrong(runs: Runs) -> list[bool]:
    """The twin's key parameters are 20% wrong, and the seed picks the signs."""
    outcomes = runs.weeks("predictive", twin_error=TWIN_ERROR)
    print(f"  {Benchmark(runs.plan('dry'), 'predictive', runs.seed, TWIN_ERROR).twin_factors}")
    return saves(runs, "wrong twin", outcomes, SAVING_IF_WRONG)


def tariff(runs: Runs) -> list[bool]:
    """The controller is told the tariff, or a flat price."""
    flat = runs.weeks("predictive", flat_price=True)
    show(runs, "flat price", flat)
    bills = {w: (runs.predictive[w].bill.total, flat[w].bill.total) for w in WEATHERS}
    return [
        target(f"a lower bill, {weather}", f"{told:.0f} against {untold:.0f}", told < untold)
        for weather, (told, untold) in bills.items()
    ]


def recycle(runs: Runs) -> list[bool]:
    """The return sludge stays at the benchmark's flow. Both are tuned again, for energy alone."""
    document = example()
    del document["actuators"]["return"]
    document["prices"] = {"energy": 0.1, "discharge": {"NH4-N": 0.6, "TN": 0.3}}
    document["control"]["predictive"] |= {"limit_weight": 0.05, "rank_ratio": 1.0}
    show(runs, "predictive, fixed return", runs.weeks("predictive", document=document))
    document["control"]["cascade"] |= {
        "ammonium": "2.4 g/m3",
        "nitrate": "2 g/m3",
        "feedforward": 0.3,
    }
    return show(runs, "cascade, fixed return", runs.weeks("cascade", document=document))


def speed(runs: Runs) -> list[bool]:
    """The time of a whole run with its baseline, and of each solve of a further day."""
    benchmark, began = Benchmark(runs.plan("dry"), "predictive", runs.seed), time.perf_counter()
    benchmark.run(after=(loop := benchmark.lead_in()))
    benchmark.baseline.run()
    whole, forecasts = time.perf_counter() - began, []
    loop.services.pipeline.listen(Forecast, forecasts.append)
    loop.run(_rows(benchmark, slice(97)))
    controller, seconds = Controller(benchmark.modelled), []
    with threadpool_limits(1):
        for forecast in forecasts:
            is_due, began = controller.solve_for(forecast), time.perf_counter()
            controller.handle(forecast)
            seconds += [time.perf_counter() - began] if is_due else []
    figure = f"median {np.median(seconds):.3f} s, and {max(seconds):.3f} s at most"
    return [
        target("a solve under 1 s", figure, max(seconds) < 1),
        target("a run under 10 min", f"{whole:.0f} s", whole < 600),
    ]


def main() -> None:
    parts = {part.__name__: part for part in (weather, wrong, tariff, speed, recycle)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"there is no part {min(unknown)!r}")
    if "CLEARWELL_DATA" not in os.environ:
        sys.exit("set CLEARWELL_DATA to the folder that holds reference/activated-sludge")
    runs = Runs(Path(os.environ["CLEARWELL_DATA"], "reference", "activated-sludge"), options.seed)
    met = []
    for name in options.parts or parts:
        print(parts[name].__doc__)
        met += parts[name](runs)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
