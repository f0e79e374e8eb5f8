"""An operator's change of mode, from the request to the gateway's stored answer."""

from collections.abc import Awaitable, Callable

from grpc import StatusCode

from clearwell.api.gate import Refused
from clearwell.plant.plant import Plant
from clearwell.v1.api_pb2 import SetModeRequest
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC, MODE_OFF, ActuatorState, Order
from clearwell.v1.questions_pb2 import Answer, Question

_LONGEST_OPERATOR = 80


async def give_order(
    plant: Plant, request: SetModeRequest, ask_gateway: Callable[[Question], Awaitable[Answer]]
) -> ActuatorState:
    """Return the actuator's state after the order. The caller has checked the token."""
    if fault := _fault(plant, request):
        raise Refused(StatusCode.INVALID_ARGUMENT, fault)
    order = Order(actuator=request.actuator, mode=request.mode, operator=request.operator)
    if order.mode == MODE_AUTOMATIC:
        order.follows = _state(await ask_gateway(Question(actuators=True)), order).entries
    return _state(await ask_gateway(Question(order=order)), order)


def _fault(plant: Plant, request: SetModeRequest) -> str | None:
    if request.actuator not in plant.actuators:
        known = ", ".join(plant.actuators) or "none"
        return f"{plant.id} has no actuator {request.actuator[:64]!r}; it has {known}"
    if request.mode not in (MODE_OFF, MODE_ADVISE, MODE_AUTOMATIC):
        return "mode: give off, advise or automatic"
    operator = request.operator
    if not (operator.strip() and operator.isprintable() and len(operator) <= _LONGEST_OPERATOR):
        return f"operator: say who gives the order, in up to {_LONGEST_OPERATOR} characters"
    return None


def _state(answer: Answer, order: Order) -> ActuatorState:
    for state in answer.actuators:
        if state.actuator == order.actuator:
            return state
    reason = f"the gateway has no actuator {order.actuator}; restart it with the API's plant file"
    raise Refused(StatusCode.FAILED_PRECONDITION, reason)
