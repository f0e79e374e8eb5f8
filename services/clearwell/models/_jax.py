"""Importing this sets JAX up: float64, which stiff chemistry needs, and a cache on disk."""

import os
from contextlib import suppress
from typing import Any

import jax

from clearwell.models._compiled import CompiledPrograms, cache_folder

_config: Any = jax.config


def _emit_whole_loops() -> None:
    # XLA dispatches each operation of a loop on its own, unless the loop touches under 1 kB. For a
    # sludge plant that costs five times the arithmetic. The limit can be set only in the
    # environment, and only before JAX first computes; otherwise all is as right, but slower.
    flags = os.environ.get("XLA_FLAGS", "")
    if "--xla_backend_extra_options" not in flags:
        limit = f"xla_cpu_small_while_loop_byte_threshold={2**30}"
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={limit}".strip()


def _keep_compilations() -> None:
    if _config.jax_compilation_cache_dir is not None or not _config.jax_enable_compilation_cache:
        return
    if (folder := cache_folder()) is None:
        return
    # JAX has no public way to be given a store. A release that moves this one runs uncached.
    with suppress(ImportError, AttributeError):
        from jax._src import compilation_cache

        hooks: Any = compilation_cache
        ours, usual = str(folder), hooks.get_file_cache
        hooks.get_file_cache = lambda path: (
            (CompiledPrograms(folder), path) if path == ours else usual(path)
        )
        _config.update("jax_compilation_cache_dir", ours)
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            # Most of our programs take under JAX's threshold of a second, but they add up.
            _config.update("jax_persistent_cache_min_compile_time_secs", 0)


_config.update("jax_enable_x64", True)
_emit_whole_loops()
_keep_compilations()
