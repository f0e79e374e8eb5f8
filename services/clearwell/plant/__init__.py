"""The plant file, its signals, units and clock."""
