"""Running services on a broker, so that a crash of any part loses nothing."""
