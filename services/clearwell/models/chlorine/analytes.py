"""The substances in raw water that take up chlorine, as a laboratory reports them."""

ANALYTES = ("As", "Zn", "Fe", "Mn", "NO2-N", "NH3-N", "TOC")
"""The order of `Block.water`. All in mg/L: nitrogen species as N, TOC as C."""

NETWORK_ANALYTES = ("TTHM", "HAA5", "tap_residual")
"""What is sampled in the treated water, to scale the estimates of by-products and the tap."""

LAB_ANALYTES = (*ANALYTES, "Br", *NETWORK_ANALYTES)
"""All that a laboratory may report. Bromide takes no chlorine, but forms by-products."""

MOLAR_MASS = {
    "As": 74.922,
    "Zn": 65.38,
    "Fe": 55.845,
    "Mn": 54.938,
    "NO2-N": 14.007,
    "NH3-N": 14.007,
    "TOC": 12.011,
}
"""g/mol of the element that each analyte is reported as (standard atomic weights)."""

CHLORINE_MOLAR_MASS = 70.906
"""g/mol of Cl2. One mole of HOCl, or of N-Cl bonds, is reported as one mole of Cl2."""

VERIFIED_DOSE = 15.0
VERIFIED_WATER = dict(zip(ANALYTES, (0.5, 2.0, 5.0, 2.0, 1.0, 2.0, 20.0), strict=True))
"""mg/L up to which the solvers are compared with SciPy."""
