"""The registry of activated-sludge models that a plant file can name."""

import copyreg
from functools import cache
from importlib.metadata import entry_points

from clearwell.errors import InputError
from clearwell.models.sludge.asm1 import ASM1
from clearwell.models.sludge.asm2d import ASM2, ASM2D
from clearwell.models.sludge.asm3 import ASM3
from clearwell.models.sludge.kinetics import Model

_MODELS = {model.name: model for model in (ASM1, ASM2, ASM2D)}
_GROUP = "clearwell.sludge_models"


def register(model: Model) -> None:
    """Make a `Model` available, by its name, to the plant files that this process reads.

    It replaces one registered earlier under that name. Raise InputError if the name is "asm1",
    "asm2" or "asm2d"; one called "asm3" takes the place of the built-in. For the commands and
    services to find a model, install it as an entry point in "clearwell.sludge_models" instead.
    """
    if model.name in (ASM1.name, ASM2.name, ASM2D.name):
        raise InputError(f"{model.name} is built in; give your model a name of its own")
    _MODELS[model.name] = model


def model_named(name: str) -> Model:
    """Return the `Model` called `name`: "asm1", "asm2", "asm2d", "asm3", or one of your own.

    Raise InputError if there is none, or if its entry point cannot be loaded. A plant file can name
    only these, and never code.
    """
    if name in _MODELS:
        return _MODELS[name]
    installed = sorted(entry_points(group=_GROUP).names)
    if name in installed:
        return _load(name)
    # Last, because 0.1.0 had no ASM3, and its users may have given that name to their own.
    if name == ASM3.name:
        return ASM3
    known = dict.fromkeys([*_MODELS, ASM3.name, *installed])
    raise InputError(f"unknown model {name!r}; use {', '.join(known)}")


# A model is code, so it goes to another process by its name.
copyreg.pickle(Model, lambda model: (model_named, (model.name,)))


@cache
def _load(name: str) -> Model:
    try:
        model = entry_points(group=_GROUP)[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"the installed model {name!r} cannot be loaded: {error}") from error
    if not isinstance(model, Model):
        raise InputError(f"the entry point {name!r} of {_GROUP} is not a Model")
    return model
