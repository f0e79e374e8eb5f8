"""Pure science, with no input or output."""
