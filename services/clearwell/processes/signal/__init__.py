"""The "signal" kind: forecasts any measured quantity by learning alone, with no process model."""
