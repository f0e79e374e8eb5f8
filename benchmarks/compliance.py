"""A hard closed-loop year: dose advice under ranked limits, against a fixed residual setpoint.

    python -m benchmarks.compliance [--seed 7] [--days 365] [--giardia-log 0.75]

The virtual waterworks runs in automatic from a cold start, with its analyser's gaps, spikes and one
stuck spell. It meets surges of flow, drawdowns and spells of cold that nothing announces. Their
periods share no factor, so that they come to coincide. Days are judged on the simulator's true
water, at the peak hourly flow. A day that falls short even at the highest dose is not counted.

The fixed setpoint is held by a PI loop behind the same gateway. It is chosen with hindsight: the
lowest, to 0.01 mg/L, that leaves no more days short. All of this is simulated.
"""

import argparse
from typing import NamedTuple

import numpy as np

from benchmarks.dosing import DOSE, pi_loop
from clearwell.models.chlorine.inactivation import required_ct
from clearwell.plant.file import parse_plant
from clearwell.processes.disinfection.virtual.basins import VOLUME
from clearwell.processes.disinfection.virtual.closed_loop import (
    ClosedLoop,
    ClosedLoopRun,
    ServiceChain,
)
from clearwell.processes.disinfection.virtual.demo import demo_text
from clearwell.processes.disinfection.virtual.faults import ColdSpell, Drawdown, PeakFlow
from clearwell.processes.disinfection.virtual.telemetry import external_inputs
from clearwell.processes.disinfection.virtual.waterworks import WaterworksSimulator

TRUE_BAFFLING = 0.425  # by a tracer test on the basins
PI_GAINS = 2.0, 0.65  # the best that benchmarks.dosing finds, on another seed
EVENTS = (
    PeakFlow(0.3, start=9 * 24 + 7, hours=10, every=11 * 24 + 5, ramp=2),
    Drawdown(0.6, start=17 * 24, hours=72, every=29 * 24 + 7, ramp=12),
    ColdSpell(5.0, start=4 * 24, hours=10 * 24, every=47 * 24 + 1, ramp=48),
)


class Year(NamedTuple):
    """A run, and its true log inactivation of Giardia by day and hour."""

    run: ClosedLoopRun
    logs: np.ndarray

    @property
    def at_peak(self):
        """Each day's, at its peak hourly flow."""
        peaks = self.run.column("flow").reshape(-1, 24).argmax(axis=1)
        return self.logs[np.arange(len(peaks)), peaks]

    @property
    def tonnes(self):
        """The chlorine that was dosed."""
        return float(self.run.dose @ self.run.column("flow")) / 1e6

    @property
    def thm(self):
        """The mean THM in the water delivered, in ug/L."""
        thm = [step.truth.thm for step in self.run.steps]
        return float(np.average(thm, weights=self.run.column("flow")))


def hard_plant(giardia_log):
    """Return the demo's plant, with a level signal and this much to inactivate."""
    text = demo_text().replace("giardia_log = 0.5", f"giardia_log = {giardia_log}")
    text = text.replace("[disinfection]\n", '[disinfection]\nlevel = "level"\n')
    return parse_plant(text.replace("[signals]\n", '[signals]\nlevel = { unit = "%" }\n'))


def run_year(plant, seed, inputs, services):
    """Run the waterworks through `EVENTS`, dosed by these services."""
    works = WaterworksSimulator(seed)
    works.inject(*EVENTS)
    run = ClosedLoop(plant, works, inputs, services).run(len(inputs))
    truths = [step.truth for step in run.steps]
    fill, ph, temperature = np.transpose([(t.fill, t.raw.ph, t.raw.temperature) for t in truths])
    t10 = 60 * TRUE_BAFFLING * VOLUME * fill / run.column("flow")
    residual = np.minimum(run.residual, 3.0)  # where the table ends
    ct = required_ct("free chlorine", "giardia", "linear", residual, ph, temperature)
    return Year(run, (3 * residual * t10 / ct).reshape(-1, 24))


def attainable(plant, seed, inputs):
    """Return the year at the highest dose, which a setpoint that cannot be reached asks for."""
    return run_year(
        plant, seed, inputs, pi_loop(plant, *PI_GAINS, plant.actuator_limits(DOSE).high)
    )


def lowest_setpoint(plant, seed, inputs, is_safe):
    """Return the lowest fixed setpoint whose year `is_safe`, by bisection, and that year."""
    low, high, best = 30, 250, None  # in hundredths of mg/L
    while low < high:
        middle = (low + high) // 2
        year = run_year(plant, seed, inputs, pi_loop(plant, *PI_GAINS, middle / 100))
        low, high, best = (low, middle, year) if is_safe(year) else (middle + 1, high, best)
    return high / 100, best


def forecast_coverage(year):
    """Return, by lead time, the share of the measured logs of Giardia inside their interval."""
    entries = [next(iter(step.setpoint.inactivation), None) for step in year.run.steps]
    inside = {}
    for at, entry in enumerate(entries):
        points = entry.forecast if entry else ()
        for lead, (point, later) in enumerate(zip(points, entries[at + 1 :], strict=False), 1):
            if later and later.HasField("measured"):
                inside.setdefault(lead, []).append(point.low <= later.measured <= point.high)
    return {lead: float(np.mean(found)) for lead, found in inside.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--giardia-log", type=float, default=0.75)
    options = parser.parse_args()
    plant, seed, required = hard_plant(options.giardia_log), options.seed, options.giardia_log
    inputs = external_inputs(plant, options.days, seed)
    best = attainable(plant, seed, inputs)

    def short_days(year):
        return int(np.sum((year.at_peak < required) & (best.at_peak >= required)))

    def short_hours(year):
        return int(np.sum((year.logs < required) & (best.logs >= required)))

    def describe(name, year):
        print(
            f"{name}: {short_days(year)} days short at peak flow (least {year.at_peak.min():.2f} "
            f"log), {short_hours(year)} h short at any flow; {year.tonnes:.2f} t of chlorine, "
            f"THM {year.thm:.1f} ug/L, mean residual {year.run.residual.mean():.2f} mg/L"
        )

    print(f"{np.sum(best.at_peak < required)} days are beyond the dose range (simulated)")
    ours = run_year(plant, seed, inputs, ServiceChain(plant))
    describe("advice", ours)
    shares = ", ".join(f"{share:.0%}" for share in forecast_coverage(ours).values())
    print(f"inside the 90% interval, by hours ahead: {shares}")
    for by, count in (("days", short_days), ("hours", short_hours)):
        setpoint, fixed = lowest_setpoint(
            plant, seed, inputs, lambda year, count=count: count(year) <= count(ours)
        )
        describe(f"fixed at {setpoint:.2f} mg/L, as safe by {by}", fixed)
        chlorine, thm = 1 - ours.tonnes / fixed.tonnes, 1 - ours.thm / fixed.thm
        print(f"the advice takes {chlorine:.1%} less chlorine, and forms {thm:.1%} less THM")


if __name__ == "__main__":
    main()
