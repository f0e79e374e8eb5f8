"""The models that a plant file can name."""

import copyreg
from functools import cache
from importlib.metadata import entry_points

from clearwell.models.sludge.asm1 import ASM1
from clearwell.models.sludge.asm2d import ASM2, ASM2D
from clearwell.models.sludge.kinetics import Model

_MODELS = {model.name: model for model in (ASM1, ASM2, ASM2D)}
_GROUP = "clearwell.sludge_models"


def register(model: Model) -> None:
    """Let plant files that this process reads name `model`."""
    if model.name in (ASM1.name, ASM2.name, ASM2D.name):
        raise ValueError(f"{model.name} is built in; give your model a name of its own")
    _MODELS[model.name] = model


def model_named(name: str) -> Model:
    """A plant file cannot name code, only a model that has been registered or installed."""
    if name not in _MODELS and name in _installed():
        return _load(name)
    if name not in _MODELS:
        raise ValueError(f"unknown model {name!r}; use {', '.join([*_MODELS, *_installed()])}")
    return _MODELS[name]


# A model is code, so it goes to another process by its name.
copyreg.pickle(Model, lambda model: (model_named, (model.name,)))


def _installed() -> list[str]:
    return sorted(entry_points(group=_GROUP).names)


@cache
def _load(name: str) -> Model:
    try:
        model = entry_points(group=_GROUP)[name].load()
    except (ImportError, AttributeError) as error:
        raise ValueError(f"the installed model {name!r} cannot be loaded: {error}") from error
    if not isinstance(model, Model):
        raise ValueError(f"the entry point {name!r} of {_GROUP} is not a Model")
    return model
