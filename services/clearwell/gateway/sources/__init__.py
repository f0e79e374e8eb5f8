"""The plant protocols that readings come in by."""
