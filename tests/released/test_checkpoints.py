"""Checkpoints that a release wrote still open, and carry on as they did in that release."""

import json

import numpy as np
import pytest

from tests.released import internals
from tests.released.stored import (
    RELEASES,
    Recording,
    forecasts_in,
    in_every_release,
    without_questions,
)

RECORDINGS = in_every_release("checkpoints/*.zip")

# State that no release has stored yet, as "Class.attribute", or as "Class" for a whole new class.
# An attribute of an older class must also be in that class's `optional`. Empty this at a release.
UNRELEASED = {
    *("Annunciator", "MeasurementMonitor", "ReferenceMonitor", "RecentValues", "RetainingGateway"),
    *("AnalyserMonitor", "FrozenCheck", "StepTest", "DeadCheck", "ResponseCheck", "DemandCheck"),
    *("Gateway.alarms", "Gateway.measurements", "Gateway.references", "LabBuffer.queried"),
    *("Estimator.diagnosed", "RawWaterEstimator.monitor", "TargetForecaster.skill", "SkillRecord"),
    *("DoseController.guard", "DoseGuard"),
    *("Corrector.further", "Trainer.further", "SludgeModel.further", "NoModel", "BreachWarner"),
    *("TargetForecaster.path", "TargetForecaster.error_paths", "PathForecaster", "ErrorPaths"),
    *("FeatureExtractor.history", "FeatureExtractor.signals_before", "SeasonalHistory"),
    *("FeatureExtractor.unrest", "FeatureExtractor.extremes"),
    *("TargetTrainer.forest", "TargetTrainer.since_trees"),
    *("DoseController.ranked", "RankedLimits", "WorstConditions", "InactivationForecaster"),
    *("SiteFactors", "SignalCheck.held"),
    *("ExtendedKalmanFilter.offsets", "ExtendedKalmanFilter.noise_scale", "Probes", "Runoff"),
    *("SludgeEstimator.waited", "SludgeEstimator.silent", "SludgeEstimator.probes"),
    *("SludgeEstimator.virtual", "VirtualSensors", "VirtualSensor", "Departures", "OxygenBalance"),
    *("ModelInputs.samples", "ModelInputs.sewer", "ModelInputs.metered", "ModelInputs.strengths"),
    *("ModelInputs.runoff", "SludgeModel.feedback", "FeedbackLaw"),
    *("DryWeatherForecast.weekend", "DryWeatherForecast.earlier", "DryWeatherForecast.products"),
    *("PredictiveController", "PeakDemand", "CascadeController", "_Loop"),
    "_RetainingController.waiting",
}

# By recording, the services whose outputs there do not depend on their past: a gateway with no
# fault, lab or actuator, the dose adviser, an estimator that only passes frames on, and a trainer
# that is not due. Each service has other recordings in which they do.
MEMORYLESS = {
    "activated-sludge-held": {"gateway"},
    "activated-sludge-paper": {"gateway"},
    "activated-sludge-tracking": {"gateway"},
    "disinfection-calibrated": {"controller"},
    "disinfection-held": {"controller"},
    "disinfection-network": {"estimator", "trainer"},
    "disinfection-off": {"estimator", "controller"},
    "disinfection-paper": {"controller"},
    "disinfection-tracking": {"controller"},
    "settling-paper": {"gateway"},
    "settling-tracking": {"gateway"},
    "turbidity": {"gateway", "estimator"},
}


@pytest.mark.parametrize("path", RECORDINGS)
def test_each_service_carries_on_as_it_did(path):
    recording = Recording(path)
    recorded = recording.repeats + recording.deliveries
    played = recording.play(recording.restored(), recorded)
    assert recording.differences(played, recorded) == {}


@pytest.mark.parametrize("path", [p for p in RECORDINGS if "seeking" not in p.id])
def test_an_upgraded_plant_forecasts_as_the_release_did_from_its_first_step(path):
    """What it learns may differ by now, but it must set out from all that it had learned."""
    recording = Recording(path)
    released = np.array(json.loads(path.with_name("forecasts.json").read_bytes())[path.stem])
    steps = [d for d in without_questions(recording.deliveries) if d["service"] == "corrector"]

    def departure(services):  # in widths of the interval
        issued = forecasts_in(recording.play(services, steps))
        return (np.abs(issued - released) / (released[:, [2]] - released[:, [1]])).max()

    assert departure(recording.restored()) < 0.02
    assert departure(recording.restored(but="corrector")) > 0.1


@pytest.mark.parametrize("path", RECORDINGS)
def test_a_service_that_starts_afresh_gives_something_else(path):
    recording, alike = Recording(path), set()
    for name in recording.checkpoints:
        # The history has no outputs, and shows in the calibrator's. A new corrector has no answer.
        watched = {name, "calibrator"} if name == "recorder" else {name}
        recorded = [d for d in without_questions(recording.deliveries) if d["service"] in watched]
        played = recording.play(recording.restored(but=name), recorded)
        if not recording.differences(played, recorded):
            alike.add(name)
    assert alike == MEMORYLESS.get(path.stem, set())


@pytest.fixture(scope="module")
def stateful_classes():
    """Every class of the package that says which of its attributes a checkpoint holds."""
    return {
        value
        for module in internals.modules()
        for value in vars(module).values()
        if isinstance(value, type) and "checkpointed" in vars(value)
    }


def never_restored(classes, paths):
    """Return the classes and attributes that opening these recordings leaves untouched."""
    met, made, restoring = set(), {}, False

    def spy(self, name, value):
        if not restoring:
            made[id(self)] = self
        # An object made while restoring sets its own attributes, and private ones are derived.
        elif id(self) in made and not name.startswith("_"):
            met.update((owner, key) for owner in type(self).__mro__ for key in (None, name))
            met.update((owner, None) for owner in type(value).__mro__)
        object.__setattr__(self, name, value)

    with pytest.MonkeyPatch.context() as patch:
        for owner in classes:
            patch.setattr(owner, "__setattr__", spy)
        for recording in map(Recording, paths):
            restoring = False
            services = internals.new_services(recording.plant)
            restoring = True
            for name, saved in recording.checkpoints.items():
                internals.restore(recording.plant, services[name], saved)
    missed = {owner.__name__ for owner in classes if (owner, None) not in met}
    return missed | {
        f"{owner.__name__}.{name}"
        for owner in classes
        for name in owner.checkpointed
        if (owner, None) in met and (owner, name) not in met
    }


def test_the_recordings_hold_all_the_state_that_there_is(stateful_classes):
    paths = [path for release in RELEASES for path in release.glob("checkpoints/*.zip")]
    assert len(stateful_classes) > 40
    assert never_restored(stateful_classes, paths) == UNRELEASED


def test_an_optional_attribute_that_no_recording_holds_is_noticed(stateful_classes, monkeypatch):
    """Renaming an optional attribute looks like this, and would lose its state in silence."""
    path = RELEASES[0] / "checkpoints" / "settling-paper.zip"
    twin = type(Recording(path).restored()["twin"])
    before = never_restored(stateful_classes, [path])
    monkeypatch.setattr(twin, "checkpointed", (*twin.checkpointed, "renamed"))
    monkeypatch.setattr(twin, "optional", ("renamed",), raising=False)
    monkeypatch.setattr(twin, "renamed", 0, raising=False)
    assert never_restored(stateful_classes, [path]) - before == {f"{twin.__name__}.renamed"}
    assert any("." not in name for name in before)  # whole classes, of the other kinds
