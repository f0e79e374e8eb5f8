"""The calibrator: fits a model's parameters to a plant's measurements."""
