"""Solvers for small stiff systems. They know nothing of water."""
