"""The twin: runs the plant's model forward to the horizon."""
