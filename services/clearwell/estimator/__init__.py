"""The estimator: what the plant does not measure online."""
