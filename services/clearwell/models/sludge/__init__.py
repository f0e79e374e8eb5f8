"""Activated-sludge plants: models, settlers, their equations, and solving them."""
