"""A settling tank's outlet from its own past, its inlet and its flow: Shiba's ARX, and ours."""
