"""What is assumed of the raw water until a laboratory or a calibration says otherwise."""

# (value, spread) in mg/L for a clean surface water.
TYPICAL = {
    "As": (0.0, 0.001),
    "Zn": (0.0, 0.005),
    "Fe": (0.05, 0.05),
    "Mn": (0.01, 0.01),
    "NO2-N": (0.0, 0.005),
    "NH3-N": (0.05, 0.02),
    "TOC": (1.0, 0.4),
    "demand": (0.3, 0.3),
}
LOST_IN_PASSAGE = 0.3  # the decay model's rate times the contact time
