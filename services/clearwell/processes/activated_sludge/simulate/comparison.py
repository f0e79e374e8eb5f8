"""summary.json of a controlled run: the usual figures, the baseline's, and how the two compare."""

from typing import Any

from clearwell.models.sludge.indices import mean
from clearwell.plant.clock import DAY
from clearwell.processes.activated_sludge.simulate.benchmark import Benchmark, Outcome
from clearwell.processes.activated_sludge.simulate.summary import judged_figures, summarise
from clearwell.wording import count, listed, sig_figs

_SAME = 0.0005  # a share that would be shown as 0.0%


def summarise_comparison(
    benchmark: Benchmark, controlled: Outcome, baseline: Outcome
) -> dict[str, Any]:
    """Return the summary, which has the controlled run's figures at the usual keys."""
    plant, summary = benchmark.plan.plant, summarise(controlled.simulation)
    summary |= _electricity(controlled)
    summary["control"] = _control(benchmark, controlled)
    summary["baseline"] = {
        **judged_figures(baseline.window, plant.sludge.ceilings),
        **_electricity(baseline),
        "loops": {
            loop.name: {"holds": f"{loop.tank} {loop.quantity}", "moves": loop.moves}
            for loop in baseline.window.flowsheet.layout.loops
        },
    }
    summary["comparison"] = _comparison(summary, summary["baseline"])
    summary["units"] |= {"energy": "kWh/d", "bill": plant.prices.currency, "peaks": "kW"}
    summary["verdict"] |= _verdict(summary)
    summary["warnings"] += _cautions(benchmark, summary["control"])
    summary["assumptions"] += _assumptions(benchmark, controlled, baseline)
    return summary


def _electricity(outcome: Outcome) -> dict[str, Any]:
    bill = outcome.bill
    return {"energy": outcome.energy, "bill": {"total": bill.total, **bill._asdict()}}


def _control(benchmark: Benchmark, outcome: Outcome) -> dict[str, Any]:
    window, units = outcome.window, outcome.window.flowsheet.layout.units
    first_day = float(outcome.leg.run.days[0])
    return {
        "strategy": benchmark.strategy,
        "seed": benchmark.seed,
        "twin_error": benchmark.twin_error,
        "twin_factors": benchmark.twin_factors,
        "flat_price": benchmark.modelled.prices.energy if benchmark.flat_price else None,
        "actuators": {
            name: {
                "setting": setting,
                "unit": units[setting],
                "mean": mean(window, window[setting]),
                "lowest": float(window[setting].min()),
                "highest": float(window[setting].max()),
            }
            for name, setting in benchmark.plan.plant.actuator_settings.items()
        },
        "trips": len(outcome.trips),
        "fallbacks": outcome.fallbacks,
        "events": [
            {
                "day": first_day + (trip.time.seconds - outcome.leg.start) / DAY,
                "actuator": trip.actuator,
                "event": trip.event,
                "detail": trip.detail,
            }
            for trip in outcome.trips
        ],
    }


def _comparison(ours: dict[str, Any], baseline: dict[str, Any]) -> dict[str, Any]:
    """Return the savings as shares of the baseline's figures, and what has become worse."""

    def saving(value: float, base: float) -> float | None:
        return 1 - value / base if base > 0 else None

    shares = {
        n: limit["share"] - baseline["limits"][n]["share"] for n, limit in ours["limits"].items()
    }
    worse = ["EQI"] if ours["indices"]["EQI"] > baseline["indices"]["EQI"] else []
    return {
        "energy_saving": saving(ours["energy"], baseline["energy"]),
        "bill_saving": saving(ours["bill"]["total"], baseline["bill"]["total"]),
        "EQI_saving": saving(ours["indices"]["EQI"], baseline["indices"]["EQI"]),
        "violation_changes": shares,
        "worse": worse + [name for name, change in shares.items() if change > 0],
    }


def _verdict(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the comparison in words, to take the place of the usual headline and details."""
    baseline, comparison = summary["baseline"], summary["comparison"]
    worse = [name.removeprefix("effluent ") for name in comparison["worse"]]
    quality = f"does worse on {listed(worse)}" if worse else "its effluent is no worse"
    saving = comparison["energy_saving"] or 0.0
    is_same = abs(saving) < _SAME
    is_trade_off = not is_same and bool(worse) == (saving > 0)
    headline = (
        f"In simulation, {summary['control']['strategy']} control uses "
        f"{_change(saving, 'less', 'more')} energy {'as' if is_same else 'than'} the default "
        f"loops, {'but' if is_trade_off else 'and'} {quality}"
    )
    details = [
        summary["verdict"]["details"][0],
        f"Aeration, pumping and mixing take {sig_figs(summary['energy'])} kWh/d, against "
        f"{sig_figs(baseline['energy'])}. The effluent quality index is "
        f"{sig_figs(summary['indices']['EQI'])} kg/d, against "
        f"{sig_figs(baseline['indices']['EQI'])}; lower is better.",
    ]
    if comparison["bill_saving"] is not None:
        total = f"{sig_figs(summary['bill']['total'])} {summary['units']['bill']}".rstrip()
        details.append(
            f"The electricity bill for that time is {total}, against "
            f"{sig_figs(baseline['bill']['total'])}: "
            f"{_change(comparison['bill_saving'], 'lower', 'higher')}."
        )
    for name, limit in summary["limits"].items():
        if limit["occasions"] or baseline["limits"][name]["occasions"]:
            details.append(
                f"The {name} is above its limit for {limit['share']:.1%} of the time, against "
                f"{baseline['limits'][name]['share']:.1%}."
            )
    return {"headline": headline, "details": details}


def _change(saving: float, less: str, more: str) -> str:
    return (
        "the same" if abs(saving) < _SAME else f"{abs(saving):.1%} {less if saving > 0 else more}"
    )


def _cautions(benchmark: Benchmark, control: dict[str, Any]) -> list[str]:
    cautions = [
        f"{event['actuator']} left automatic on day {event['day']:.2f}, and nobody switched it "
        f"back: {event['detail']}."
        for event in control["events"]
    ]
    if control["fallbacks"]:
        cautions.append(f"The controller fell back at {count(control['fallbacks'], 'step')}.")
    if benchmark.twin_error and not benchmark.twin_factors:
        cautions.append("The model has none of the key parameters, so the twin has no error.")
    return cautions


def _assumptions(benchmark: Benchmark, controlled: Outcome, baseline: Outcome) -> list[str]:
    plant, sentences = benchmark.plan.plant, []
    measured = [s.name for s in plant.signal_map().fitted if s.name not in plant.actuators]
    classes: dict[str, list[str]] = {}
    for name, sensor in plant.benchmark.sensors.items():
        classes.setdefault(sensor.response, []).append(name)
    if classes:
        named = "; ".join(f"class {c} for {listed(names)}" for c, names in sorted(classes.items()))
        sentences.append(f"The sensors are BSM1's, with noise of seed {benchmark.seed}: {named}.")
    if ideal := [name for name in measured if name not in plant.benchmark.sensors]:
        sentences.append(f"Ideal, with no lag or noise: {listed(ideal)}.")
    silent = plant.signals.keys() - {*measured, *plant.actuators, *plant.switches}
    if silent := {*silent, *(plant.lab.analytes if plant.lab else ())}:
        sentences.append(f"Not simulated, so the services go without: {listed(sorted(silent))}.")
    sentences.append("The services see each minute's readings, and nothing of the future.")
    if factors := benchmark.twin_factors:
        wrong = listed([f"{name} at {factor:.0%}" for name, factor in factors.items()])
        sentences.append(f"The twin starts with {wrong} of the virtual plant's value.")
    elif not benchmark.twin_error:
        sentences.append("The twin has the virtual plant's own model, which no real plant follows.")
    layout = baseline.window.flowsheet.layout
    loops = [f"{loop.tank} {loop.quantity} by {loop.moves}" for loop in layout.loops]
    held = f"They hold {listed(loops)}" if loops else "There are none, so every setting is fixed"
    sentences.append(f"The default loops have the same influent and noise. {held}.")
    if plant.prices.periods or plant.prices.demand:
        start = plant.clock.local(controlled.times[0])
        sentences.append(
            f"The bill runs from {start:%A %Y-%m-%d %H:%M} in {plant.time_zone}. A month that is "
            "covered in part bears that part of its demand charges."
        )
    if benchmark.flat_price:
        price = f"{sig_figs(benchmark.modelled.prices.energy)} {plant.prices.currency}".rstrip()
        sentences.append(f"The controller was told a flat {price} a kWh; the bill is the true one.")
    return sentences
