"""The files that people open after a run."""
