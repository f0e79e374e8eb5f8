"""Importing this turns on float64, which stiff chemistry needs and JAX leaves off."""

import jax

jax.config.update("jax_enable_x64", True)  # type: ignore[no-untyped-call]
