"""The gRPC calls. Each checks its request, asks the service that knows, and shapes the response."""

import asyncio
import hmac
import logging
import time
from collections.abc import AsyncIterator, Iterable
from math import inf

from google.protobuf.message import DecodeError
from google.protobuf.timestamp_pb2 import Timestamp
from grpc import StatusCode

from clearwell.api.directory import Directory
from clearwell.api.exchange import Exchange, recency
from clearwell.api.interceptor import ApiLimits, Context, Refused
from clearwell.api.summary import summarise
from clearwell.plant.alarms import ALARMS
from clearwell.plant.parameters import parameters_text
from clearwell.plant.plant import Plant
from clearwell.runtime import wall
from clearwell.runtime.checkpoint import state_fingerprint
from clearwell.runtime.fragments import LARGEST_MESSAGE
from clearwell.safety.alarms import LONGEST_SHELVING
from clearwell.v1 import api_pb2 as api
from clearwell.v1.alarms_pb2 import Alarm, AlarmAction
from clearwell.v1.calibration_pb2 import Command, Ledger
from clearwell.v1.control_pb2 import ActuatorState, Mode, Order
from clearwell.v1.forecast_pb2 import Forecast, Quantity
from clearwell.v1.inputs_pb2 import LabResult, Readings
from clearwell.v1.questions_pb2 import Answer, Question, Scenario
from clearwell.v1.training_pb2 import Handover

_LONGEST_OPERATOR, _LONGEST_REASON = 80, 200
_LONGEST_ERROR = 1000
_QUESTIONS_AT_ONCE = 50

_AlarmRequest = api.AcknowledgeAlarmRequest | api.ShelveAlarmRequest

log = logging.getLogger(__name__)


class Servicer:
    """The methods of ClearwellService, which api.proto and docs/api.md describe in full."""

    def __init__(
        self, directory: Directory, exchange: Exchange, token: str | None, limits: ApiLimits
    ) -> None:
        self._directory, self._plants = directory, directory.plants
        self._exchange, self._token, self._limits = exchange, token, limits

    async def GetForecast(
        self, request: api.GetForecastRequest, context: Context
    ) -> api.GetForecastResponse:
        """Return a plant's newest forecast."""
        forecast = await self._latest(self._known(request.plant), context)
        return api.GetForecastResponse(forecast=forecast)

    async def StreamForecasts(self, request: api.StreamForecastsRequest, context: Context) -> None:
        """Send a plant's newest forecast, and then each new one."""
        plant = self._known(request.plant)
        # Subscribed before asking, so that none can fall between the newest and the next.
        with self._exchange.subscribe(plant) as subscription:
            try:
                forecast = await self._latest(plant, context)
            except Refused as refusal:
                if refusal.code is not StatusCode.FAILED_PRECONDITION:
                    raise
                await context.send_initial_metadata(())  # tells the client that it is subscribed
                forecast = await subscription.next()
            while True:
                await context.write(api.StreamForecastsResponse(forecast=forecast))
                sent = recency(forecast)
                while recency(forecast) <= sent:  # the broker may repeat itself
                    forecast = await subscription.next()

    async def WhatIf(self, request: api.WhatIfRequest, context: Context) -> api.WhatIfResponse:
        """Return the forecast under another dose, water or settings, beside the baseline."""
        plant = self._known(request.plant)
        _check_amounts("water", ((quantity.name, quantity) for quantity in request.water))
        _check_amounts("settings", ((quantity.name, quantity) for quantity in request.settings))
        scenario = Scenario(water=request.water, settings=request.settings)
        if request.HasField("dose"):
            scenario.dose = _checked_amount("dose", request.dose)
        elif not (request.water or request.settings):
            raise _invalid("give a dose, a water or settings")
        answer = await self._ask(plant, Question(scenario=scenario), context, "twin", "corrector")
        settled = answer.settled if answer.HasField("settled") else None
        return api.WhatIfResponse(
            baseline=answer.forecast, scenario=answer.scenario, settled=settled
        )

    async def SubmitLabSample(
        self, request: api.SubmitLabSampleRequest, context: Context
    ) -> api.SubmitLabSampleResponse:
        """Have the gateway store a sample's lab results. It needs the token."""
        self._authenticate(context)
        plant = self._known(request.plant)
        if not request.results:
            raise _invalid("results: give at least one")
        _check_amounts("results", ((result.analyte, result) for result in request.results))
        if not request.HasField("sampled"):
            raise _invalid("sampled: give the time at which the sample was taken")
        reported = request.reported if request.HasField("reported") else wall.timestamp(wall.now())
        if _nanoseconds("sampled", request.sampled) > _nanoseconds("reported", reported):
            limit = "the time reported" if request.HasField("reported") else "now"
            raise _invalid(f"sampled: is later than {limit}")
        results = [
            LabResult(
                analyte=result.analyte,
                sampled=request.sampled,
                reported=reported,
                value=result.value,
                below_detection=result.below_detection,
                confirmed=result.confirmed,
            )
            for result in request.results
        ]
        question = Question(submit=Readings(plant=plant, lab_results=results))
        await self._ask(plant, question, context, "gateway")
        log.info("stored a lab sample", extra={"plant": plant, "peer": context.peer()})
        return api.SubmitLabSampleResponse(reported=reported)

    async def GetStatus(self, request: api.GetStatusRequest, _: Context) -> api.GetStatusResponse:
        """Return the state of every replica, and of one plant or all."""
        now = time.monotonic()
        replicas = [*self._exchange.registry.replicas(now), self._exchange.summary()]
        names = [self._known(request.plant)] if request.plant else sorted(self._plants)
        registry, forecasts = self._exchange.registry, self._exchange.newest
        plants = [summarise(self._plants[n], registry, forecasts.get(n), now) for n in names]
        if request.plant and (lab := self._plants[request.plant].lab):
            plants[0].analytes.extend(lab.analytes)
        errors = self._directory.fleet.errors
        wrong = {error.plant for error in errors}
        for summary in plants:
            summary.notes.extend(self._directory.notes(summary.plant))
            if summary.plant in wrong:
                summary.problems.append("its plant file is wrong, so it keeps the last good one")
        shown = [e.message[:_LONGEST_ERROR] for e in errors if request.plant in ("", e.plant)]
        ready = all(replica.state == api.REPLICA_STATE_READY for replica in replicas)
        healthy = ready and not shown and not any(plant.problems for plant in plants)
        return api.GetStatusResponse(
            healthy=healthy,
            all_is_well=healthy and not any(plant.unchecked for plant in plants),
            replicas=replicas,
            plants=plants,
            file_errors=shown,
        )

    async def ListParameters(
        self, request: api.ListParametersRequest, context: Context
    ) -> api.ListParametersResponse:
        """Return a plant's calibrated versions, and one as parameters.toml if asked."""
        plant = self._plants[self._known(request.plant)]
        ledger = await self._ledger(plant.id, Question(ledger=True), context)
        export = request.HasField("export_version")
        text = _parameters_toml(plant, ledger, request.export_version) if export else ""
        return api.ListParametersResponse(ledger=ledger, parameters_toml=text)

    async def PinParameters(
        self, request: api.PinParametersRequest, context: Context
    ) -> api.PinParametersResponse:
        """Keep one version in use until it is unpinned. It needs the token."""
        self._authenticate(context)
        ledger = await self._command(request.plant, Command(pin=_version(request)), context)
        return api.PinParametersResponse(ledger=ledger)

    async def UnpinParameters(
        self, request: api.UnpinParametersRequest, context: Context
    ) -> api.UnpinParametersResponse:
        """Let new calibrations come into use again. It needs the token."""
        self._authenticate(context)
        ledger = await self._command(request.plant, Command(unpin=True), context)
        return api.UnpinParametersResponse(ledger=ledger)

    async def RollBackParameters(
        self, request: api.RollBackParametersRequest, context: Context
    ) -> api.RollBackParametersResponse:
        """Go back to an earlier version. It needs the token."""
        self._authenticate(context)
        ledger = await self._command(request.plant, Command(roll_back=_version(request)), context)
        return api.RollBackParametersResponse(ledger=ledger)

    async def GetAdvice(
        self, request: api.GetAdviceRequest, context: Context
    ) -> api.GetAdviceResponse:
        """Return the controller's newest setpoint for a plant."""
        plant = self._known(request.plant)
        answer = await self._ask(plant, Question(latest=True), context, "controller")
        return api.GetAdviceResponse(setpoint=answer.setpoint)

    async def GetActuators(
        self, request: api.GetActuatorsRequest, context: Context
    ) -> api.GetActuatorsResponse:
        """Return the state of each of a plant's actuators."""
        plant = self._known(request.plant)
        answer = await self._ask(plant, Question(actuators=True), context, "gateway")
        return api.GetActuatorsResponse(actuators=answer.actuators)

    async def SetMode(self, request: api.SetModeRequest, context: Context) -> api.SetModeResponse:
        """Change an actuator's mode, and return its state after that. It needs the token."""
        self._authenticate(context)
        plant = self._plants[self._known(request.plant)]
        _check_order(plant, request)
        order = Order(actuator=request.actuator, mode=request.mode, operator=request.operator)
        if order.mode == Mode.MODE_AUTOMATIC:
            before = await self._ask(plant.id, Question(actuators=True), context, "gateway")
            order.follows = _actuator_state(before, order.actuator).entries
        after = await self._ask(plant.id, Question(order=order), context, "gateway")
        state = _actuator_state(after, order.actuator)
        fields = {"plant": plant.id, "actuator": state.actuator, "mode": Mode.Name(order.mode)}
        log.info("stored an order", extra={**fields, "by": order.operator, "peer": context.peer()})
        return api.SetModeResponse(actuator=state)

    async def ListAlarms(
        self, request: api.ListAlarmsRequest, context: Context
    ) -> api.ListAlarmsResponse:
        """Return the alarms that are standing or shelved, at one plant or at all."""
        if not request.plant:
            return api.ListAlarmsResponse(plants=await self._alarms_of_fleet(context))
        alarms = await self._alarms(self._known(request.plant), Question(alarms=True), context)
        return api.ListAlarmsResponse(plants=[alarms])

    async def AcknowledgeAlarm(
        self, request: api.AcknowledgeAlarmRequest, context: Context
    ) -> api.AcknowledgeAlarmResponse:
        """Acknowledge an alarm, and return the plant's alarms after that. It needs the token."""
        self._authenticate(context)
        alarms = await self._act_on_alarm(request, AlarmAction(acknowledge=True), context)
        return api.AcknowledgeAlarmResponse(plant=alarms)

    async def ShelveAlarm(
        self, request: api.ShelveAlarmRequest, context: Context
    ) -> api.ShelveAlarmResponse:
        """Shelve or unshelve an alarm, and return the plant's alarms. It needs the token."""
        self._authenticate(context)
        seconds = request.duration.seconds + request.duration.nanos / 1e9
        if not request.HasField("duration") or not (
            seconds == 0 or 1 <= seconds <= LONGEST_SHELVING
        ):
            raise _invalid("duration: give from 1 s to 24 h, or zero to unshelve")
        action = AlarmAction(shelve_for={"seconds": int(seconds)})
        return api.ShelveAlarmResponse(plant=await self._act_on_alarm(request, action, context))

    async def StoreRecords(
        self, request: api.StoreRecordsRequest, context: Context
    ) -> api.StoreRecordsResponse:
        """Have the gateway send past records to the history. It needs the token."""
        self._authenticate(context)
        plant = self._plants[self._known(request.records.plant)]
        for name, unit in plant.units.items():
            if request.units.get(name, unit) != unit:
                raise _invalid(f"{plant.id} runs with {name} in {unit!r}; store it in that unit")
        await self._ask(plant.id, Question(records=request.records), context, "gateway")
        return api.StoreRecordsResponse()

    async def WarmStart(
        self, requests: AsyncIterator[api.WarmStartRequest], context: Context
    ) -> AsyncIterator[api.WarmStartResponse]:
        """Have the calibrator hand a replay's state to the other services. It needs the token."""
        self._authenticate(context)
        plant, payload = "", bytearray()
        async for request in requests:
            plant = self._known(plant or request.plant)
            if not payload and request.layout != state_fingerprint(self._plants[plant]):
                raise _invalid(
                    f"the services run {plant} with another step, horizon, model or signals than "
                    "this plant file has; give them the file first"
                )
            payload += request.piece
            if len(payload) > LARGEST_MESSAGE // 2:
                raise _invalid("the state is too large to hand over; stop the services instead")
        try:
            question = Question(handover=Handover.FromString(bytes(payload)))
        except DecodeError:
            raise _invalid("piece: the pieces do not make a Handover") from None
        states = await self._ask(self._known(plant), Question(actuators=True), context, "gateway")
        if any(state.mode == Mode.MODE_AUTOMATIC for state in states.actuators):
            raise Refused(StatusCode.FAILED_PRECONDITION, f"take {plant} out of automatic first")
        if payload:
            await self._ask(plant, question, context, "calibrator")
            log.info("stored a warm start", extra={"plant": plant, "peer": context.peer()})
        yield api.WarmStartResponse()

    async def ListSetAside(
        self, request: api.ListSetAsideRequest, context: Context
    ) -> api.ListSetAsideResponse:
        """Return the inputs that a plant's gateway has set aside. It needs the token."""
        self._authenticate(context)
        plant = self._plants[self._known(request.plant)]
        answer = await self._ask(plant.id, Question(set_aside=True), context, "gateway")
        return api.ListSetAsideResponse(set_aside=answer.set_aside, time_zone=plant.time_zone)

    async def ResubmitSetAside(
        self, request: api.ResubmitSetAsideRequest, context: Context
    ) -> api.ResubmitSetAsideResponse:
        """Have the gateway try those inputs again. It needs the token."""
        self._authenticate(context)
        plant = self._known(request.plant)
        answer = await self._ask(plant, Question(resubmit=True), context, "gateway")
        return api.ResubmitSetAsideResponse(resubmitted=answer.resubmitted)

    async def _ask(self, plant: str, question: Question, context: Context, *route: str) -> Answer:
        """Put a question to the services of `route`, within the caller's deadline."""
        remaining: float | None = context.time_remaining()
        seconds = self._limits.default_seconds if remaining is None else remaining
        seconds = min(seconds, self._limits.most_seconds)
        return await self._exchange.ask(plant, question, seconds, *route)

    async def _command(self, plant: str, command: Command, context: Context) -> Ledger:
        before = await self._ledger(self._known(plant), Question(ledger=True), context)
        command.follows = before.commands
        ledger = await self._ledger(plant, Question(command=command), context)
        fields = {"plant": plant, "action": command.WhichOneof("action"), "in_use": ledger.in_use}
        log.info("stored a decision on parameters", extra={**fields, "peer": context.peer()})
        return ledger

    async def _ledger(self, plant: str, question: Question, context: Context) -> Ledger:
        answer = await self._ask(plant, question, context, "calibrator")
        return answer.ledger

    async def _alarms_of_fleet(self, context: Context) -> list[api.PlantAlarms]:
        """Return the alarms in the gateways' heartbeats, and ask only for those left out."""
        now, found, partial = time.monotonic(), {}, []
        for name, plant in sorted(self._plants.items()):
            status = self._exchange.registry.holder("gateway", name, now)
            if status is None:
                found[name] = _plant_alarms(plant, [])
                found[name].problem = "no running gateway holds it"
            elif status.alarms:
                found[name] = _plant_alarms(plant, status.alarms)
                if status.more_alarms:
                    partial.append(name)

        async def complete(name: str) -> None:
            try:
                found[name] = await self._alarms(name, Question(alarms=True), context)
            except Refused as refusal:
                found[name].problem = refusal.reason

        for start in range(0, len(partial), _QUESTIONS_AT_ONCE):
            await asyncio.gather(*map(complete, partial[start : start + _QUESTIONS_AT_ONCE]))
        return list(found.values())

    async def _alarms(self, plant: str, question: Question, context: Context) -> api.PlantAlarms:
        answer = await self._ask(plant, question, context, "gateway")
        return _plant_alarms(self._plants[plant], answer.alarms)

    async def _act_on_alarm(
        self, request: _AlarmRequest, action: AlarmAction, context: Context
    ) -> api.PlantAlarms:
        """Complete `action` from the request, and have the gateway carry it out."""
        plant = self._known(request.plant)
        if not request.name:
            raise _invalid("name: give the alarm's name")
        _check_operator(request.operator)
        if not request.reason.isprintable() or len(request.reason) > _LONGEST_REASON:
            raise _invalid(f"reason: give one line of up to {_LONGEST_REASON} characters")
        action.name, action.signal = request.name, request.signal
        action.operator, action.reason = request.operator, request.reason
        action.time.CopyFrom(wall.timestamp(wall.now()))
        alarms = await self._alarms(plant, Question(alarm_action=action), context)
        fields = {"plant": plant, "alarm": action.name, "action": action.WhichOneof("action")}
        log.info(
            "stored an alarm action",
            extra={**fields, "by": action.operator, "peer": context.peer()},
        )
        return alarms

    async def _latest(self, plant: str, context: Context) -> Forecast:
        answer = await self._ask(plant, Question(latest=True), context, "corrector")
        if not answer.HasField("forecast"):
            raise Refused(StatusCode.FAILED_PRECONDITION, f"{plant} has no forecast yet")
        return answer.forecast

    def _known(self, plant: str) -> str:
        """Return the plant's id. Only one that has passed here may go into a topic."""
        if not plant:
            raise _invalid("plant: give the id from its plant file")
        if plant not in self._plants:
            raise Refused(StatusCode.NOT_FOUND, f"there is no plant {plant[:64]!r}")
        return plant

    def _authenticate(self, context: Context) -> None:
        if self._token is None:
            reason = "the API has no token configured, so it accepts no changes"
            raise Refused(StatusCode.UNAUTHENTICATED, reason)
        metadata: Iterable[tuple[str, str | bytes]] = context.invocation_metadata() or ()
        scheme, _, token = str(dict(metadata).get("authorization", "")).partition(" ")
        matches = hmac.compare_digest(token.encode(errors="replace"), self._token.encode())
        if scheme.lower() != "bearer" or not matches:
            raise Refused(StatusCode.UNAUTHENTICATED, "the bearer token is missing or wrong")


def _check_order(plant: Plant, request: api.SetModeRequest) -> None:
    if request.actuator not in plant.actuators:
        known = ", ".join(plant.actuators) or "none"
        raise _invalid(f"{plant.id} has no actuator {request.actuator[:64]!r}; it has {known}")
    if request.mode not in (Mode.MODE_OFF, Mode.MODE_ADVISE, Mode.MODE_AUTOMATIC):
        raise _invalid("mode: give off, advise or automatic")
    _check_operator(request.operator)


def _check_operator(operator: str) -> None:
    if not (operator.strip() and operator.isprintable() and len(operator) <= _LONGEST_OPERATOR):
        reason = f"operator: say who gives the order, in up to {_LONGEST_OPERATOR} characters"
        raise _invalid(reason)


def _plant_alarms(plant: Plant, alarms: Iterable[Alarm]) -> api.PlantAlarms:
    listing = api.PlantAlarms(plant=plant.id, time_zone=plant.time_zone, alarms=alarms)
    listing.actions.update(
        {a.name: ALARMS[a.name].action for a in listing.alarms if a.name in ALARMS}
    )
    return listing


def _actuator_state(answer: Answer, actuator: str) -> ActuatorState:
    for state in answer.actuators:
        if state.actuator == actuator:
            return state
    reason = f"the gateway has no actuator {actuator}; its plant file is not yet the API's"
    raise Refused(StatusCode.FAILED_PRECONDITION, reason)


def _check_amounts(field: str, amounts: Iterable[tuple[str, Quantity | api.AnalyteResult]]) -> None:
    seen = set()
    for name, amount in amounts:
        if not name or not amount.HasField("value"):
            raise _invalid(f"{field}: each needs a name and a value")
        if name in seen:
            raise _invalid(f"{field}: {name[:64]!r} is given twice")
        seen.add(name)
        _checked_amount(f"{field}: {name[:64]!r}", amount.value)


def _checked_amount(name: str, value: float) -> float:
    if not 0 <= value < inf:  # NaN fails this too
        raise _invalid(f"{name} is {value:g}; give a finite number, zero or more")
    return value


def _nanoseconds(name: str, moment: Timestamp) -> int:
    try:
        return moment.ToNanoseconds()
    except ValueError:
        raise _invalid(f"{name}: is not a valid time") from None


def _invalid(reason: str) -> Refused:
    return Refused(StatusCode.INVALID_ARGUMENT, reason)


def _version(request: api.PinParametersRequest | api.RollBackParametersRequest) -> int:
    if not request.HasField("version"):
        raise _invalid("version: give its number")
    return request.version


def _parameters_toml(plant: Plant, ledger: Ledger, number: int) -> str:
    fitted = [version for version in ledger.versions if version.version == number]
    if number and (not fitted or fitted[0].outdated):
        raise _invalid(f"there is no version {number} for {plant.id}'s present plant file")
    values = {value.name: value.value for version in fitted for value in version.values}
    return parameters_text(plant, {**plant.values, **values}, {"": f"Version {number}"})
