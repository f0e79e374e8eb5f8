"""What every service stands on: its shape, the topics, the bus and checkpoints."""
