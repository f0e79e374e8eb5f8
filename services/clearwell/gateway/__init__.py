"""The gateway: readings in, one aligned and checked frame per step out."""
