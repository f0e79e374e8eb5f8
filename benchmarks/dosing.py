"""A closed-loop year on the virtual waterworks: the dose advice against a feedback-only PI loop.

    python -m benchmarks.dosing [--seed 7] [--tuning-seed 2] [--days 365] [--gains KP KI]
                                [--no-test-step]

Both run in automatic behind the real gateway, so they share the analyser's faults, the checks, the
range, the rate limit, the fallback and the operator who restores automatic. Every hour counts,
from the first, when the twin has learned nothing.

The PI's gains are those of a grid that leave the fewest hours below the floor at equal mean dose,
on another seed. Its set-point is then chosen with hindsight, on the reported seed itself, so that
its mean dose is just above ours. Our dose includes the steps that test the analyser, which the PI
does not make. `--no-test-step` compares the two control laws alone.
"""

import argparse
import re
from itertools import product
from typing import Any

import numpy as np
from google.protobuf.message import Message

from clearwell.gateway.service import Gateway
from clearwell.plant.file import parse_plant
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.virtual.basins import Basins
from clearwell.processes.disinfection.virtual.closed_loop import (
    ClosedLoopRun,
    ServiceChain,
    Services,
    run_closed_loop,
)
from clearwell.processes.disinfection.virtual.demo import demo_text
from clearwell.processes.disinfection.virtual.telemetry import ExternalInputs, external_inputs
from clearwell.processes.disinfection.virtual.waterworks import USUAL_DOSE, WaterworksSimulator
from clearwell.runtime.frames import good_values
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.frame_pb2 import Frame

DOSE = "chlorine_dose"
KP = (0.4, 0.8, 1.2, 1.6, 2.0, 2.4, 2.8, 3.3, 4.0)  # mg/L of dose per mg/L of residual
KI = (0.03, 0.08, 0.16, 0.25, 0.36, 0.5, 0.65, 0.85)  # the same, per hour
ABOVE_FLOOR = (0.015, 0.025, 0.035, 0.045, 0.06, 0.1)  # set-points, mg/L


def floor_alone(text: str) -> str:
    """Return a plant file's text without the sections that rank other limits."""
    return re.sub(r"(?s)\[(compliance|by_products|network)\].*?\n\n", "", text)


def pi_loop(plant: DisinfectionPlant, kp: float, ki: float, target: float) -> Services:
    """Return the gateway under a PI feedback loop on the residual.

    It is in velocity form, from the dose really applied, so it has no wind-up and no bump.
    """
    gateway, names = Gateway(plant), list(plant.signals)
    dose, last_error = USUAL_DOSE, np.nan

    def send(*messages: Message) -> list[Message]:
        nonlocal dose, last_error
        outputs = [output for message in messages for output in gateway.handle(message)]
        for frame in [message for message in outputs if isinstance(message, Frame)]:
            values = dict(zip(names, good_values(plant, frame), strict=True))
            dose = dose if np.isnan(values[DOSE]) else values[DOSE]
            error, change = target - values[plant.target], 0.0
            if not np.isnan(error):
                change = ki * error + kp * np.nan_to_num(error - last_error)
                last_error = error
            advice = {"actuator": DOSE, "value": dose + change}
            outputs += gateway.handle(Setpoint(step=frame.step, advice=[advice]))
        return outputs

    return send


def tune(
    plant: DisinfectionPlant, floor: float, seed: int, days: int, level: float
) -> tuple[float, float]:
    """Return the best PI gains of the grid, run all at once with a noisy but faultless analyser."""
    kp, ki, above = np.array(list(product(KP, KI, ABOVE_FLOOR))).T
    limits, works = plant.actuator_limits(DOSE), WaterworksSimulator(seed, faults=False)
    basins: Any = Basins()  # its arithmetic serves arrays as well as numbers
    dose, last_error = np.full(len(kp), USUAL_DOSE), np.zeros(len(kp))
    dosed, residual, below = np.zeros((3, len(kp)))
    for number in range(-24, 24 * days):  # a day to fill the basins
        hour = works.step(USUAL_DOSE)
        basins.step(dose, hour.truth.raw, hour.truth.sky.solar)
        noise = hour.readings.residual_chlorine - hour.truth.residual
        error = floor + above - basins.residual - noise
        if number >= 0:
            dosed += dose / (24 * days)
            residual += basins.residual / (24 * days)
            below += basins.residual < floor
            change = np.clip(
                ki * error + kp * (error - last_error), -limits.max_change, limits.max_change
            )
            dose = np.clip(dose + change, limits.low, limits.high)
        last_error = error
    dosed, residual, below = (a.reshape(-1, len(ABOVE_FLOOR)) for a in (dosed, residual, below))
    # Another year needs another dose. The one to compare at is that which leaves our `level`.
    mean_dose = np.median([np.interp(level, r, d) for r, d in zip(residual, dosed, strict=True)])
    rows = zip(dosed, below, strict=True)
    hours = np.array([np.interp(mean_dose, d, b, left=np.inf) for d, b in rows])
    gains = list(product(KP, KI))
    for best in np.argsort(hours)[:3]:
        print(f"tuning: kp, ki = {gains[best]} leave {hours[best]:.0f} h below the floor")
    return gains[int(np.argmin(hours))]


def matched_pi(
    plant: DisinfectionPlant,
    seed: int,
    inputs: ExternalInputs,
    gains: tuple[float, float],
    ours: ClosedLoopRun,
) -> tuple[float, ClosedLoopRun]:
    """Return the set-point at which the PI's mean dose is 0 to 0.3% above ours, and its run."""
    target, slope = float(ours.residual.mean()), 0.55
    for _ in range(8):
        run = run_closed_loop(plant, seed, inputs, pi_loop(plant, *gains, target))
        excess = run.dose.mean() / ours.dose.mean() - 1
        if 0 <= excess <= 0.003:
            return target, run
        target -= slope * (excess - 0.0015) * ours.dose.mean()
    raise ArithmeticError("no set-point matched the mean dose")


def describe(name: str, run: ClosedLoopRun, floor: float) -> None:
    """Print a run's hours below the floor, its mean dose and its trips."""
    below = run.residual < floor
    trips = sum(event.event == "trip" for event in run.events)
    print(
        f"{name}: {below.sum()} h below the floor, {np.sum(run.residual < floor - 0.05)} h of them "
        f"by over 0.05 mg/L, lowest {run.residual.min():.3f}; mean dose {run.dose.mean():.4f}, "
        f"mean move {np.abs(np.diff(run.dose)).mean():.3f}; residual {run.residual.mean():.3f} "
        f"sd {run.residual.std():.3f}; {trips} trips, {np.sum(run.automatic == 0)} h out of "
        f"automatic, {np.sum(below & (run.automatic == 0))} of them below the floor"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--tuning-seed", type=int, default=2)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--gains", type=float, nargs=2, help="skip the search")
    parser.add_argument("--no-test-step", action="store_true")
    options = parser.parse_args()
    text = floor_alone(demo_text())  # which is all that the PI loop holds
    plant = parse_plant(f"{text}\n[safety]\ntest_step = false\n" if options.no_test_step else text)
    floor = plant.limits.floor or 0.0
    inputs = external_inputs(plant, options.days, options.seed)
    ours = run_closed_loop(plant, options.seed, inputs, ServiceChain(plant))
    describe("advice", ours, floor)
    kp, ki = options.gains or tune(
        plant, floor, options.tuning_seed, options.days, float(ours.residual.mean())
    )
    target, theirs = matched_pi(plant, options.seed, inputs, (kp, ki), ours)
    describe(f"PI (kp {kp:g}, ki {ki:g}/h, set-point {target:.3f})", theirs, floor)
    fewer = 1 - np.count_nonzero(ours.residual < floor) / max(
        int(np.sum(theirs.residual < floor)), 1
    )
    print(f"{fewer:.1%} fewer hours below the floor (simulated; the target is 80%)")


if __name__ == "__main__":
    main()
