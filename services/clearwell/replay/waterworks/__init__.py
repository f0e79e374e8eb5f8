"""A virtual waterworks, with chemistry and mixing that the twin does not know exactly."""
