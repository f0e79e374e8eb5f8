"""The limits that rank a dose: inactivation, the floors at the outlet and the tap, and then THM.

Each floor becomes the residual that the analyser must show, and the highest of them binds. Since
the dose is the lowest that leaves it, THM can only be warned of. Residuals are in mg/L.
"""

from collections.abc import Iterator
from math import exp, inf, isfinite, isnan, nan
from typing import NamedTuple

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.chlorine.inactivation import HIGHEST_RESIDUAL
from clearwell.plant.clock import DAY, HOUR
from clearwell.plant.tables import censored_value
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.inactivation_forecast import InactivationForecaster, InputRows
from clearwell.processes.disinfection.network import TAP_RESIDUAL
from clearwell.processes.disinfection.sections import WHO_PH, Measure
from clearwell.processes.disinfection.segments import ORGANISMS, Contact, ContactSegment, in_words
from clearwell.processes.disinfection.site_factors import SiteFactors
from clearwell.safety.history import RecentValues
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.wording import listed

_RESIDUALS = np.arange(401) / 100  # that are tried, up to the US limit of 4 mg/L
_MEMORY_HOURS = 7 * 24  # of the conditions that the dose must be ready for again
# Their quantile, which passes over a meter's one wild hour. A t10 under half the usual one must
# have held for longer, since a meter or a level can also be wild for several.
_WORST, _WORST_IF_WILD, _WILD = 0.01, 0.05, 0.5
# A table's next row or column is a jump, which the dose must be ready for before it comes.
_COOLING, _PH_RISE = 0.5, 0.05
_HIGHEST_AIM = 0.9 * HIGHEST_RESIDUAL  # in free chlorine, whose credit ends with its table


class Limit(NamedTuple):
    """One limit as the residual that it needs at the analyser."""

    residual: float
    name: str  # as `Setpoint.priority` gives it
    purpose: str = ""  # in words; empty for the plant file's own floor
    basis: str = ""  # a sentence on the conditions for which it is worked out


class WorstConditions:
    """The last week of one segment: its shortest t10, highest pH and lowest temperature.

    A flow can rise within minutes, and a dose takes hours to come through. So the dose is kept
    ready for what the plant has lately done, and not only for what is forecast.
    """

    checkpointed = ("past", "share")

    def __init__(self) -> None:
        self.past = {name: RecentValues(_MEMORY_HOURS) for name in Contact._fields[1:]}
        self.share = nan  # the usual ratio of its residual to the one that is forecast

    def learn(self, now: Contact, target: float, hours: int) -> None:
        """Take the measured conditions, which stand for so many hours."""
        for name, past in self.past.items():
            for _ in range(min(hours, _MEMORY_HOURS)):
                past.add(float(getattr(now, name)))
        if target > 0 and isfinite(share := float(now.residual) / target):
            rate = 1.0 if isnan(self.share) else 1 - exp(-hours * HOUR / DAY)
            self.share = float(np.nan_to_num(self.share)) * (1 - rate) + rate * share

    def design(self, coming: Contact, highest_ph: float) -> Contact:
        """Return the worst of the past week and of `coming`, with its present residual."""
        is_wild = self.past["t10"].quantile(_WORST) < _WILD * self.past["t10"].quantile(0.5)
        shares = _WORST_IF_WILD if is_wild else _WORST, 1 - _WORST, _WORST
        t10, ph, temperature = (
            np.append(getattr(coming, name), past.quantile(share))
            for (name, past), share in zip(self.past.items(), shares, strict=True)
        )
        # A pH that is off the table earns nothing, but one that was is no reason to give up.
        design_ph = np.fmax(np.minimum(np.fmax.reduce(ph) + _PH_RISE, highest_ph), ph[0])
        coldest = np.fmin.reduce(temperature) - _COOLING
        return Contact(coming.residual[0], np.fmin.reduce(t10), design_ph, coldest)


class RankedLimits:
    """A plant's limits beyond `[limits]`: their figures and warnings, and the one that binds."""

    checkpointed = ("forecaster", "worst", "site", "last_known")

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._plant, self._series = plant, plant.series
        self._hour = max(HOUR // plant.clock.step, 1)  # in steps
        self._target = plant.signal_index(plant.target)
        # The dose that is advised is the one that the forecast's analyser sees.
        self._dosing_point = next((s.dosing_point for s in self._series.at_target), None)
        self.forecaster = InactivationForecaster(plant)
        self.worst = {segment.name: WorstConditions() for segment in self._series.segments}
        self.site = SiteFactors(plant)
        self.last_known: dict[str, float] = {}  # the residual that each limit needed, by its name
        # Of the step in hand.
        self._readings: InputRows
        self._lab: dict[str, float] = {}
        self._tap_share = nan  # of the entry residual

    def observe(self, forecast: Forecast, setpoint: Setpoint) -> None:
        """Take a step, and add its figures, warnings and conditions to the setpoint."""
        readings = self._readings = InputRows.of(self._plant, forecast)
        if not forecast.stopped and forecast.step % self._hour == 0:
            self._remember(readings.measured)
        if self._plant.compliance is not None:
            self.forecaster.forecast(forecast, readings, setpoint)
        if self._plant.by_products or self._plant.network:
            self._estimate_network(forecast, setpoint)

    def binding(self) -> tuple[Limit, str]:
        """Return the limit that needs most, and why the dose may not be lowered, if it may not."""
        limits = [*self._inactivation_limits(), *self._floors()]
        self.last_known |= {x.name: x.residual for x in limits if not isnan(x.residual)}
        binding = max(limits, key=lambda limit: self.last_known.get(limit.name, -inf))
        if isnan(binding.residual):
            basis = "That is as it was last known."
            binding = binding._replace(residual=self.last_known[binding.name], basis=basis)
        doubt = ""
        if unknown := [limit.purpose for limit in limits if isnan(limit.residual)]:
            doubt = f"No residual can be shown to give {listed(unknown)}"
        elif self._plant.compliance and (stale := self._stale_conditions()):
            doubt = f"There has been no good reading of {listed(stale)} for too long"
        return binding, doubt and f"{doubt}, so the dose is not lowered."

    def thm_excess(self, dose: float, residual: float) -> str:
        """Return in words how this dose, which leaves `residual`, passes the THM limit, or ""."""
        model, values = self._plant.network_model, self._readings.expected[0].copy()
        if self._plant.by_products is None or model.tthm_limit is None:
            return ""
        values[self._plant.signal_index(self._plant.dose_actuators[0])] = dose
        values[self._target] = residual
        factors = self.site.factors()
        figures = model.scaled(model.estimate(values, self._lab, factors[TAP_RESIDUAL]), factors)
        tthm = float(np.fmax(figures["tthm"], figures["tap_tthm"]))
        if not tthm > model.tthm_limit:
            return ""
        return f"THM may reach {tthm:.0f} ug/L, above its limit of {model.tthm_limit:g} ug/L"

    def _remember(self, values: Floats) -> None:
        """Add an hour's conditions to the week's, but no t10 for which no dose could be ready."""
        contacts, rules = self._series.contacts(values), self._plant.compliance
        at_best = [contact._replace(residual=np.array(_HIGHEST_AIM)) for contact in contacts]
        is_hopeless = False
        for measure, required in rules.required.items() if rules else ():
            total = self._series.total(measure, at_best)
            is_hopeless |= bool(total.complete and total.amount < required)
        hours = max(self._plant.clock.step // HOUR, 1)
        for worst, contact in zip(self.worst.values(), contacts, strict=True):
            met = contact._replace(t10=np.array(nan)) if is_hopeless else contact
            worst.learn(met, values[self._target], hours)

    def _inactivation_limits(self) -> Iterator[Limit]:
        if (rules := self._plant.compliance) is None:
            return
        highest_ph = WHO_PH - 0.01 if rules.rule == "who" else 9.0
        contacts = []
        for segment in self._series.segments:
            coming = segment.contact(self._readings.expected)
            design = self.worst[segment.name].design(coming, highest_ph)
            if segment.dosing_point == self._dosing_point:
                design = design._replace(residual=self._share(segment) * _RESIDUALS)
            elif segment.residual.signal in self._readings.stale:
                design = design._replace(residual=np.array(nan))
            contacts.append(design)
        for measure, required in rules.required.items():
            residual = self._residual_for(measure, required, contacts) * (1 + rules.reserve)
            if self._series.segments[0].section.disinfectant == "free chlorine":
                residual = float(np.minimum(residual, _HIGHEST_AIM))
            met = [f"a t10 of {np.nansum([contact.t10 for contact in contacts]):.0f} min"]
            if measure in ORGANISMS:
                conditions = ("pH {:.2f}", contacts[0].ph), ("{:.1f} C", contacts[0].temperature)
                met += [text.format(float(value)) for text, value in conditions if not isnan(value)]
            basis = (
                f"That is for the worst of the forecast and the last week ({listed(met)}), with a "
                f"reserve of {rules.reserve:.0%}."
            )
            yield Limit(residual, measure, in_words(measure, required), basis)

    def _residual_for(self, measure: Measure, required: float, contacts: list[Contact]) -> float:
        """Return the least residual that gives what is required, or else the most that can be had.

        It is NaN if the requirement is not met and the residual makes no difference.
        """
        earned = np.nan_to_num(self._series.total(measure, contacts).amount)
        if earned.max() < required and earned.max() <= earned[0]:
            return nan
        return float(_RESIDUALS[np.argmax(earned >= min(required, earned.max()))])

    def _floors(self) -> Iterator[Limit]:
        plant, last = self._plant, self._series.last
        yield Limit(plant.limits.floor or 0.0, plant.target)
        if last.dosing_point != self._dosing_point:
            return  # another dose sets what leaves the works
        share = self._share(last)
        for name, place, floor, kept in (
            ("entry_residual", "outlet", plant.entry_floor, share),
            (TAP_RESIDUAL, "far tap", plant.network_model.tap_floor, share * self._tap_share),
        ):
            if floor:
                residual = min(floor / kept, _RESIDUALS[-1]) if kept > 0 else nan
                yield Limit(residual, name, f"{floor:.2f} mg/L at the {place}")

    def _share(self, segment: ContactSegment) -> float:
        """Return a segment's residual over the forecast one: the lower of now and usually."""
        if segment.is_at_target:
            return nan if segment.reads_total else 1.0
        if segment.residual.signal in self._readings.stale:
            return nan
        latest = self._readings.expected[0]
        now = segment.residual.read(latest) / latest[self._target] if latest[self._target] else inf
        return float(np.minimum(now, self.worst[segment.name].share))

    def _stale_conditions(self) -> list[str]:
        read = (source.signal for s in self._series.segments for source in s.inputs[1:])
        return [name for name in dict.fromkeys(read) if name in self._readings.stale]

    def _estimate_network(self, forecast: Forecast, setpoint: Setpoint) -> None:
        model, readings = self._plant.network_model, self._readings
        results = forecast.inputs.lab_results
        self._lab = {r.analyte: censored_value(r.value, r.below_detection) for r in results}
        self.site.compare(results)
        factors = self.site.factors()
        # The second row bridges a gap in the readings, which must not let go of the tap's floor.
        rows = np.array([readings.measured, readings.expected[0]])
        estimates = model.estimate(rows, self._lab, factors[TAP_RESIDUAL])
        decay = estimates["tap_decay"][1] * np.nan_to_num(factors[TAP_RESIDUAL], nan=1.0)
        self._tap_share = float(np.exp(-decay))
        if forecast.stopped:
            return
        now = {name: values[0] for name, values in estimates.items()}
        self.site.record(forecast.issued.seconds, now)
        figures = model.scaled(now, factors) | self.site.annual_means(factors)
        setpoint.figures.update({name: float(v) for name, v in figures.items() if isfinite(v)})
        setpoint.notes.extend(model.extrapolations(readings.measured, self._lab))
        if self._plant.by_products and isnan(factors["TTHM"]):
            setpoint.notes.append("No lab result has scaled the THM estimate to this plant yet.")
        if model.tap_floor and figures[TAP_RESIDUAL] < model.tap_floor:
            setpoint.warnings.append(
                f"The water now leaving is estimated to reach the far tap with "
                f"{figures[TAP_RESIDUAL]:.2f} mg/L, below its floor of {model.tap_floor:.2f} mg/L."
            )
