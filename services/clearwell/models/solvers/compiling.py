"""Compiling programs that are made of many small operations."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec

import jax
import numpy as np

import clearwell.models._jax  # noqa: F401

P = ParamSpec("P")

_WANTED: dict[str, object] = {
    # A call into a kernel library stops XLA from emitting the loop around it as one function.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The older emitters' code is as fast here, and takes 40% less time to compile.
    "xla_cpu_use_fusion_emitters": False,
}


@cache
def _options() -> dict[str, Any]:
    """Return those that this release of XLA knows. They change only the speed."""
    known = {}
    for name, value in _WANTED.items():
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(0.0).compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def compiled(function: Callable[P, Any]) -> Callable[P, Any]:
    """Compile `function` for each value of its first argument. It returns NumPy arrays."""

    @cache
    def program() -> Callable[..., Any]:
        return jax.jit(function, static_argnums=0, compiler_options=_options())

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> Any:
        return jax.tree.map(np.asarray, program()(*args, **kwargs))

    return call
