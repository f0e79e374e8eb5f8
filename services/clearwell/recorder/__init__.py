"""The recorder: writes the streams to the history."""
