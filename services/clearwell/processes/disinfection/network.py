"""Estimates of what no analyser at the works shows: by-products, and the residual at the far tap.

The models are empirical, so each is scaled by a site factor from the plant's own lab results.
Residuals are in mg/L and by-products in ug/L.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import exp, inf, isfinite, log, nan
from statistics import fmean

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.chlorine import by_products
from clearwell.models.chlorine.by_products import CHLORAMINE_SHARE, Group, Treatment, Water
from clearwell.plant.clock import DAY, HOUR
from clearwell.plant.fields import KeyedError
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.processes.disinfection.sections import ByProducts, Compliance, Network
from clearwell.processes.disinfection.segments import SegmentSeries, find_input
from clearwell.wording import stated

# What `NetworkModel.estimate` gives. The decay is ln(entry residual / tap residual).
ESTIMATES = ("tthm", "haa5", "tap_tthm", "tap_haa5", "entry_residual", "tap_decay")
TAP_RESIDUAL = "tap_residual"  # a figure, and the lab analyte that checks it
LEAST_RATIO = 0.1  # of a lab result to the model; a smaller one is more likely a slip of unit

_THETA = 1.07  # factor on the decay rate per degree C; assumed, a doubling in 10 C
_DISSOLVED = 0.95  # of the organic carbon in treated water
_TRACE = 0.01  # mg/L
_UNITS = {
    "carbon": " mg/L",
    "dose": " mg/L",
    "bromide": " ug/L",
    "temperature": " C",
    "hours": " h",
}
_NAMES = {"carbon": "organic carbon", "uv254": "UV254", "ph": "pH", "hours": "time since dosing"}


def site_factor(ratios: Iterable[float]) -> float:
    """Return the geometric mean of the credible ratios of lab results to a model, or NaN."""
    logs = [log(ratio) for ratio in ratios if LEAST_RATIO <= ratio < inf]
    return exp(fmean(logs)) if logs else nan


class NetworkModel:
    """One plant's models of by-products and of the far tap. Either section may be None."""

    def __init__(
        self,
        plant: Plant,
        series: SegmentSeries,
        formation: ByProducts | None,
        network: Network | None,
        rules: Compliance | None,
    ) -> None:
        self._series, self._formation, self._network = series, formation, network
        settings = formation or ByProducts()
        self._dose = find_input(plant, "", plant.named(Role.DOSE), "mg/L", (0, inf))
        self._toc = find_input(plant, "by_products.toc", settings.toc, "mg/L", (0.01, 100))
        self._uv254 = find_input(plant, "by_products.uv254", settings.uv254, "", (0.0005, 2))
        # The water whose regression is used, if one is.
        self._treatment = None if settings.model == "yield" else settings.model
        self._is_combined = series.last.section.disinfectant == "chloramine"
        self._check(plant)
        self.age = network.water_age.total_seconds() if network else 0.0
        self.is_sampled_at_tap = bool(network) and settings.sampled_at != "outlet"
        rule = rules.regulation if rules else None
        self.tthm_limit = settings.thm_limit or (rule.tthm_limit if rule else None)
        self.haa5_limit = rule.haa5_limit if rule else None
        self.tap_floor = network.floor if network else None
        if network and network.floor is None and rule and rule.tap_floors:
            self.tap_floor = rule.tap_floors[self._is_combined]

    @property
    def signals(self) -> list[str]:
        """The signals that it reads beside those of the segments."""
        return [source.signal for source in (self._dose, self._toc, self._uv254) if source.signal]

    def sampled(self, group: str) -> str:
        """Return the name of the estimate that a lab result for "TTHM" or "HAA5" measures."""
        return f"{'tap_' if self.is_sampled_at_tap else ''}{group.lower()}"

    def estimate(
        self, values: Floats, lab: Mapping[str, Floats | float], decay_factor: float = nan
    ) -> dict[str, Floats]:
        """Return the `ESTIMATES` before any site factor, with NaN for what cannot be estimated.

        `lab` has the newest results in mg/L. A yield also needs the site factor of the decay.
        """
        water, entry = self._water(values, lab), self._series.last.residual.read(values)
        found = dict.fromkeys(ESTIMATES, np.full(entry.shape, nan)) | {"entry_residual": entry}
        if self._network is not None:
            found["tap_decay"] = self._decay(self._network, water, entry)
        if self._formation is None:
            return found
        if (treatment := self._treatment) is None:
            demand = by_products.INORGANIC_DEMAND.items()
            inorganic = sum(mg * np.nan_to_num(lab.get(name, 0.0)) for name, mg in demand)
            consumed = np.maximum(water.dose - entry - inorganic, 0.0)
            later = -entry * np.expm1(-found["tap_decay"] * np.nan_to_num(decay_factor, nan=1.0))
            later *= CHLORAMINE_SHARE if self._is_combined else 1.0
            # There is no published yield of HAA5, so that is only the shape for a site factor.
            found["tthm"] = found["haa5"] = self._formation.thm_yield * consumed
            found["tap_tthm"] = found["tap_haa5"] = self._formation.thm_yield * (consumed + later)
            return found
        group: Group
        for group in ("TTHM", "HAA5"):
            found[group.lower()] = self._formed(treatment, group, values, water, 0.0)
            if self._network is not None:
                at_tap = self._formed(treatment, group, values, water, self.age / HOUR)
                found[f"tap_{group.lower()}"] = at_tap
        return found

    def ratio(self, analyte: str, result: float, estimates: Mapping[str, float]) -> float:
        """Return a lab result in mg/L over the estimate for the same water, or NaN."""
        if analyte == TAP_RESIDUAL:
            found = log(max(estimates["entry_residual"], _TRACE) / max(result, _TRACE))
            modelled = estimates["tap_decay"]
        else:
            found, modelled = 1000 * result, estimates[self.sampled(analyte)]
        return found / modelled if modelled > 0 else nan

    def left_works(self, analyte: str, sampled: int) -> float:
        """Return the time at which a sample's water left the works."""
        return sampled - (self.age if analyte == TAP_RESIDUAL or self.is_sampled_at_tap else 0)

    def scaled(
        self, estimates: Mapping[str, Floats], factors: Mapping[str, float]
    ) -> dict[str, Floats]:
        """Return the figures to show: the estimates times the site factors that are known."""
        is_yield = self._treatment is None
        usual = {"TTHM": 1.0, "HAA5": nan if is_yield else 1.0, TAP_RESIDUAL: 1.0}
        factor = usual | {name: found for name, found in factors.items() if isfinite(found)}
        figures = {
            name: estimates[name] * factor[name.removeprefix("tap_").upper()]
            for name in ("tthm", "haa5", "tap_tthm", "tap_haa5")
        }
        left = np.exp(-estimates["tap_decay"] * factor[TAP_RESIDUAL])
        return figures | {TAP_RESIDUAL: estimates["entry_residual"] * left}

    def extrapolations(self, values: Floats, lab: Mapping[str, Floats | float]) -> Iterator[str]:
        """Yield a sentence for each input that is outside the range of the regression's data."""
        if self._treatment is None:
            return
        water = self._dissolved(self._water(values, lab))
        water = water._replace(hours=np.append(water.hours, water.hours + self.age / HOUR))
        for name, (low, high) in by_products.fitted_ranges(self._treatment).items():
            met, unit = np.ravel(getattr(water, name)), _UNITS.get(name, "")
            if len(outside := met[(met < low) | (met > high)]):
                furthest = outside[np.argmax(np.abs(outside - (low + high) / 2))]
                span = f"{low:g} to {high:g}{unit}" if low < high else f"only {low:g}{unit}"
                yield (
                    f"The by-product model is outside its fitted range: {_NAMES.get(name, name)} "
                    f"of {stated(furthest)}{unit}, where it was fitted at {span}."
                )

    def _water(self, values: Floats, lab: Mapping[str, Floats | float]) -> Water:
        """Return the water as it leaves the works. A lab result takes the place of a constant."""
        toc, last = self._toc.read(values), self._series.last
        if not self._toc.signal:
            toc = np.where(np.isnan(lab.get("TOC", nan)), toc, lab.get("TOC", nan))
        bromide = 1000 * np.asarray(lab.get("Br", nan))
        stated_bromide = self._formation.bromide if self._formation else nan
        return Water(
            carbon=toc,
            uv254=self._uv254.read(values),
            dose=self._dose.read(values),
            bromide=np.where(bromide > 0, bromide, stated_bromide),
            temperature=last.temperature.read(values),
            ph=last.ph.read(values),
            hours=self._hours_in(values, "free chlorine") + self._hours_in(values, "chloramine"),
        )

    def _hours_in(self, values: Floats, disinfectant: str) -> Floats:
        segments = (s for s in self._series.segments if s.section.disinfectant == disinfectant)
        return (
            sum((s.residence_minutes(values) for s in segments), np.zeros(values.shape[:-1])) / 60
        )

    def _dissolved(self, water: Water) -> Water:
        is_raw = self._treatment == "raw"
        return water if is_raw else water._replace(carbon=_DISSOLVED * water.carbon)

    def _formed(
        self, treatment: Treatment, group: Group, values: Floats, water: Water, later: float
    ) -> Floats:
        """Return what has formed so many hours after the outlet. Chloramine forms less."""
        free = self._hours_in(values, "free chlorine") + (0.0 if self._is_combined else later)
        hours = np.array([free, water.hours + later])
        in_free, in_all = by_products.formed(
            treatment, group, self._dissolved(water)._replace(hours=hours)
        )
        return np.asarray(in_free + CHLORAMINE_SHARE * (in_all - in_free))

    def _decay(self, network: Network, water: Water, entry: Floats) -> Floats:
        if network.decay_rate is not None:
            # Without a thermometer the rate stands as it is. A gap in its readings is a gap.
            has_temperature = self._series.last.temperature.is_given
            warmth = water.temperature - 20 if has_temperature else np.zeros(entry.shape)
            return np.asarray(network.decay_rate * _THETA**warmth * self.age / DAY)
        assert self._treatment is not None  # `_check` asks for a rate or a regression
        hours = np.array([water.hours, water.hours + self.age / HOUR])
        water = water._replace(dose=np.maximum(water.dose, _TRACE), hours=hours)
        left = by_products.chlorine_left(self._treatment, water, chloramine=self._is_combined)
        # Where the model has nothing left even at the outlet, nothing reaches the tap.
        return np.asarray(np.log(np.maximum(left[0], _TRACE) / np.maximum(left[1], _TRACE**3)))

    def _check(self, plant: Plant) -> None:
        """Raise KeyedError if the plant file lacks something that its models need."""
        formation, last = self._formation, self._series.last
        is_regression = self._treatment is not None
        is_chlorine = last.section.disinfectant != "chlorine dioxide"
        has_decay_model = is_regression and is_chlorine and self._uv254.is_given
        if self._network and self._network.decay_rate is None and not has_decay_model:
            raise KeyedError(
                "network.decay_rate",
                'is missing; give a bottle test\'s rate at 20 C, such as "0.5 1/d", or give '
                "[by_products] a regression with toc and uv254",
            )
        if formation is None:
            return
        has_toc = self._toc.is_given or (plant.lab is not None and "TOC" in plant.lab.analytes)
        disinfectants = {segment.section.disinfectant for segment in self._series.segments}
        needs = {
            'a signal with role = "dose"': self._dose.is_given,
            "a segment with free chlorine or chloramine": disinfectants != {"chlorine dioxide"},
            "[network], since it is sampled at the tap": (
                formation.sampled_at != "tap" or self._network is not None
            ),
        }
        if is_regression:
            needs |= {
                "toc, or TOC under [lab.analytes]": has_toc,
                "uv254": formation.model == "raw" or self._uv254.is_given,
                "a pH and a temperature": last.ph.is_given and last.temperature.is_given,
                "a volume or residence_time": all(s.has_hydraulics for s in self._series.segments),
            }
        if lacking := next((need for need, is_met in needs.items() if not is_met), None):
            raise KeyedError("by_products", f'the model "{formation.model}" needs {lacking}')
