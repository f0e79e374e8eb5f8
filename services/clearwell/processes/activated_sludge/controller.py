"""The controller of an activated-sludge plant: the strategy that its plant file names."""

from clearwell.controller.service import ControlPolicy
from clearwell.errors import InputError
from clearwell.plant.fields import KeyedError
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.strategies import strategy_class


def make_policy(plant: ActivatedSludgePlant) -> ControlPolicy:
    """Return a new controller that follows the plant's `[control] strategy`."""
    try:
        policy: ControlPolicy = strategy_class(plant.control.strategy)(plant)
    except KeyedError as error:  # a strategy that was asked for in place of the plant file's
        raise InputError(f"{error.key}: {error}") from error
    return policy


POLICY = make_policy
