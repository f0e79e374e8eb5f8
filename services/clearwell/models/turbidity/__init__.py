"""Outlet turbidity learned from records, and the settings that keep it low and steady."""
