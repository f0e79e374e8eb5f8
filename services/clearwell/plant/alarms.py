"""The catalogue of alarms, and the `[alarms]` and `[safety]` sections that tune the protections."""

from datetime import timedelta
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictFloat

from clearwell.plant.fields import Duration, Offset, Section
from clearwell.plant.units import magnitude
from clearwell.wording import did_you_mean

Severity = Literal["low", "high", "critical"]
# What finds an alarm's condition. The gateway raises them all.
Finder = Literal["gateway", "interlock", "estimator", "controller"]


class AlarmType(NamedTuple):
    """How one named alarm behaves, and what an operator should do about it."""

    severity: Severity
    action: str
    on_delay: timedelta = timedelta()
    latching: bool = False  # it stands until it is acknowledged, even after it has cleared
    finder: Finder = "gateway"


_AT_ONCE, _SOON, _AN_HOUR = timedelta(minutes=2), timedelta(minutes=10), timedelta(hours=1)
_VERIFY = "Take a grab sample, and check the analyser."

ALARMS = {
    "no_residual": AlarmType(
        "critical", "Check the pump, the chemical tank and the analyser.", _AT_ONCE, latching=True
    ),
    "low_residual": AlarmType(
        "high", "Check the dose and the pump, and take a grab sample.", _SOON, latching=True
    ),
    "high_residual": AlarmType("high", "Check the dose, and take a grab sample.", _SOON),
    "low_inactivation": AlarmType(
        "critical", "Raise the dose or the level, or lower the flow.", _SOON, latching=True
    ),
    "inactivation_unknown": AlarmType(
        "high", "Mend what the message names, and take grab samples meanwhile.", 2 * _AN_HOUR
    ),
    "forecast_low_inactivation": AlarmType(
        "high", "Raise the dose now, or keep the flow down and the level up.", finder="controller"
    ),
    "above_limit": AlarmType("high", "Check the process and the instrument.", _SOON),
    "below_limit": AlarmType("high", "Check the process and the instrument.", _SOON),
    "forecast_breach": AlarmType(
        "low", "Look at the forecast and any advice.", finder="controller"
    ),
    "dose_insufficient": AlarmType(
        "high", "Look for the cause of the demand.", _AN_HOUR, finder="controller"
    ),
    "analyser_frozen": AlarmType("high", _VERIFY, latching=True, finder="estimator"),
    "analyser_dead": AlarmType("high", _VERIFY, latching=True, finder="estimator"),
    "analyser_unresponsive": AlarmType("high", _VERIFY, latching=True, finder="estimator"),
    "analyser_implausible": AlarmType("high", _VERIFY, latching=True, finder="estimator"),
    "analyser_drift": AlarmType(
        "high", "Take another grab sample, and calibrate the analyser.", latching=True
    ),
    "analyser_silent": AlarmType("high", "Check the analyser and its connection."),
    "analyser_out_of_range": AlarmType("high", _VERIFY, _SOON),
    "analyser_sample_lost": AlarmType("high", "Check the sample line and its pump.", _SOON),
    "analyser_maintenance": AlarmType("low", "Take grab samples until it is back in service."),
    "grab_sample_overdue": AlarmType("low", "Take a grab sample at the analyser."),
    "lab_result_queried": AlarmType("low", "Check its unit. Submit it again, or confirm it."),
    "implausible_hydraulics": AlarmType("high", "Check the flow's unit, and the volume.", _AN_HOUR),
    "stop_unconfirmed": AlarmType("high", "Check the flow meter.", timedelta(hours=12)),
    "signal_fault": AlarmType("low", "Check the instrument and its connection.", _SOON),
    "pump_fault": AlarmType("high", "Start the standby pump."),
    "pump_not_delivering": AlarmType(
        "critical", "Check for an air-lock or an empty tank.", _SOON, latching=True
    ),
    "automatic_tripped": AlarmType(
        "high", "Mend the cause, and choose a mode.", finder="interlock"
    ),
    "manual_override": AlarmType("low", "Choose advise to acknowledge it.", finder="interlock"),
}


def _known_alarm(name: str) -> str:
    if name not in ALARMS:
        fix = did_you_mean(name, ALARMS, f"use one of {', '.join(ALARMS)}")
        raise ValueError(f"unknown alarm; {fix}")
    return name


AlarmName = Annotated[str, AfterValidator(_known_alarm)]
_Flow = Annotated[float, BeforeValidator(lambda text: magnitude(text, "m3/h", "20 m3/h"))]


class AlarmSettings(Section):
    """An `[alarms.<name>]` section. What it leaves out is as in the catalogue."""

    severity: Severity | None = None
    on_delay: Annotated[Offset, Field(le=timedelta(hours=24))] | None = None
    latching: StrictBool | None = None
    deadband: Annotated[StrictFloat, Field(ge=0, le=0.5)] = 0.05  # hysteresis, as a share

    def applied_to(self, usual: AlarmType) -> AlarmType:
        """Return the catalogue's entry with these settings in place of its own."""
        stated = self.model_dump(exclude={"deadband"}, exclude_none=True)
        return usual._replace(**stated)


class Safety(Section):
    """The `[safety]` section of a plant that is dosed."""

    low_flow: Annotated[_Flow, Field(ge=0)] | None = None  # m3/h; by default a share of the usual
    grab_interval: Duration = timedelta(days=7)
    test_step: StrictBool = True
    control_on_total: StrictBool = False
