"""The parameters of ASM2d at 20 C.

Defaults and temperature dependence are those on which QSDsan 1.5.3 and the Modelica WasteWater
library agree. They have not been checked against the printed IWA report. The bounds are our own.
"""

from clearwell.models.sludge.kinetics import Parameter

_COD, _N, _P, _O2, _ALK = "g COD/m3", "g N/m3", "g P/m3", "g O2/m3", "mol/m3"
_YIELD, _N_IN, _P_IN, _TSS_IN = "g COD/g COD", "g N/g COD", "g P/g COD", "g TSS/g COD"
_MILD, _DOUBLING = 1.0414, 1.07177  # per degree: 1.5 and 2 times over ten degrees

PARAMETERS = (
    # Hydrolysis
    Parameter("K_h", 3.0, "1/d", "hydrolysis rate", (1, 9), _MILD),
    Parameter("eta_NO3", 0.6, "-", "anoxic share of the hydrolysis rate", (0.2, 1)),
    Parameter("eta_fe", 0.4, "-", "anaerobic share of the hydrolysis rate", (0.05, 1)),
    Parameter("K_O2", 0.2, _O2, "half saturation of hydrolysis in oxygen", (0.02, 1)),
    Parameter("K_NO3", 0.5, _N, "half saturation of hydrolysis in nitrate", (0.05, 2)),
    Parameter("K_X", 0.1, _YIELD, "half saturation of hydrolysis in X_S", (0.01, 1)),
    Parameter("f_SI", 0.0, _YIELD, "share of hydrolysed COD that is inert", (0, 0.1)),
    # Heterotrophs
    Parameter("mu_H", 6.0, "1/d", "growth rate of heterotrophs", (1.5, 18), _DOUBLING),
    Parameter("q_fe", 3.0, "1/d", "fermentation rate", (0.75, 9), _DOUBLING),
    Parameter("eta_NO3_H", 0.8, "-", "anoxic share of their growth rate", (0.3, 1)),
    Parameter("b_H", 0.4, "1/d", "lysis rate of heterotrophs", (0.1, 1.2), _DOUBLING),
    Parameter("K_O2_H", 0.2, _O2, "half saturation of heterotrophs in oxygen", (0.02, 1)),
    Parameter("K_F", 4.0, _COD, "half saturation of growth on S_F", (1, 40)),
    Parameter("K_fe", 4.0, _COD, "half saturation of fermentation", (1, 40)),
    Parameter("K_A_H", 4.0, _COD, "half saturation of growth on S_A", (1, 40)),
    Parameter("K_NO3_H", 0.5, _N, "half saturation of heterotrophs in nitrate", (0.05, 2)),
    Parameter("K_NH4_H", 0.05, _N, "half saturation of heterotrophs in ammonium", (0.005, 0.2)),
    Parameter("K_P_H", 0.01, _P, "half saturation of heterotrophs in phosphate", (0.001, 0.1)),
    Parameter("K_ALK_H", 0.1, _ALK, "half saturation of heterotrophs in alkalinity", (0.01, 0.5)),
    Parameter("Y_H", 0.625, _YIELD, "yield of heterotrophs", (0.4, 0.8)),
    Parameter("f_XI_H", 0.1, _YIELD, "share of lysed heterotrophs that is inert", (0.04, 0.25)),
    # Phosphorus-accumulating organisms
    Parameter("q_PHA", 3.0, "1/d", "rate of PHA storage", (1, 9), _MILD),
    Parameter("q_PP", 1.5, "g P/(g COD d)", "rate of polyphosphate storage", (0.5, 4.5), _MILD),
    Parameter("mu_PAO", 1.0, "1/d", "growth rate of PAOs", (0.3, 3), 1.0409),
    Parameter("eta_NO3_PAO", 0.6, "-", "anoxic share of their activity", (0, 1)),
    Parameter("b_PAO", 0.2, "1/d", "lysis rate of PAOs", (0.04, 0.5), _DOUBLING),
    Parameter("b_PP", 0.2, "1/d", "lysis rate of polyphosphate", (0.04, 0.5), _DOUBLING),
    Parameter("b_PHA", 0.2, "1/d", "lysis rate of PHA", (0.04, 0.5), _DOUBLING),
    Parameter("K_O2_PAO", 0.2, _O2, "half saturation of PAOs in oxygen", (0.02, 1)),
    Parameter("K_NO3_PAO", 0.5, _N, "half saturation of PAOs in nitrate", (0.05, 2)),
    Parameter("K_A_PAO", 4.0, _COD, "half saturation of PHA storage in S_A", (1, 40)),
    Parameter("K_NH4_PAO", 0.05, _N, "half saturation of PAOs in ammonium", (0.005, 0.2)),
    Parameter("K_PS", 0.2, _P, "half saturation of storage in phosphate", (0.02, 1)),
    Parameter("K_P_PAO", 0.01, _P, "half saturation of PAO growth in phosphate", (0.001, 0.1)),
    Parameter("K_ALK_PAO", 0.1, _ALK, "half saturation of PAOs in alkalinity", (0.01, 0.5)),
    Parameter("K_PP", 0.01, _P_IN, "half saturation in polyphosphate", (0.002, 0.05)),
    Parameter("K_MAX", 0.34, _P_IN, "most polyphosphate that PAOs hold", (0.15, 0.6)),
    Parameter("K_IPP", 0.02, _P_IN, "half inhibition of storage near K_MAX", (0.005, 0.1)),
    Parameter("K_PHA", 0.01, _YIELD, "half saturation in PHA", (0.002, 0.1)),
    Parameter("Y_PAO", 0.625, _YIELD, "yield of PAOs", (0.4, 0.8)),
    Parameter("Y_PO4", 0.4, _P_IN, "phosphate released per PHA stored", (0.15, 0.8)),
    Parameter("Y_PHA", 0.2, "g COD/g P", "PHA spent per polyphosphate stored", (0.1, 0.5)),
    Parameter("f_XI_PAO", 0.1, _YIELD, "share of lysed PAOs that is inert", (0.04, 0.25)),
    # Nitrifiers
    Parameter("mu_AUT", 1.0, "1/d", "growth rate of nitrifiers", (0.3, 2.5), 1.1107),
    Parameter("b_AUT", 0.15, "1/d", "lysis rate of nitrifiers", (0.03, 0.35), 1.1161),
    Parameter("K_O2_AUT", 0.5, _O2, "half saturation of nitrifiers in oxygen", (0.1, 2)),
    Parameter("K_NH4_AUT", 1.0, _N, "half saturation of nitrifiers in ammonium", (0.1, 5)),
    Parameter("K_ALK_AUT", 0.5, _ALK, "half saturation of nitrifiers in alkalinity", (0.05, 2)),
    Parameter("K_P_AUT", 0.01, _P, "half saturation of nitrifiers in phosphate", (0.001, 0.1)),
    Parameter("Y_A", 0.24, "g COD/g N", "yield of nitrifiers", (0.07, 0.35)),
    Parameter("f_XI_AUT", 0.1, _YIELD, "share of lysed nitrifiers that is inert", (0.04, 0.25)),
    # Precipitation
    Parameter("k_PRE", 1.0, "m3/(g d)", "precipitation rate", (0.1, 5)),
    Parameter("k_RED", 0.6, "1/d", "redissolution rate", (0.06, 3)),
    Parameter("K_ALK_PRE", 0.5, _ALK, "half saturation of redissolution in alkalinity", (0.05, 2)),
    # Composition
    Parameter("i_N_SI", 0.01, _N_IN, "nitrogen in S_I", (0, 0.06)),
    Parameter("i_N_SF", 0.03, _N_IN, "nitrogen in S_F", (0, 0.1)),
    Parameter("i_N_XI", 0.02, _N_IN, "nitrogen in X_I", (0, 0.08)),
    Parameter("i_N_XS", 0.04, _N_IN, "nitrogen in X_S", (0, 0.08)),
    Parameter("i_N_BM", 0.07, _N_IN, "nitrogen in biomass", (0.05, 0.12)),
    Parameter("i_P_SI", 0.0, _P_IN, "phosphorus in S_I", (0, 0.01)),
    Parameter("i_P_SF", 0.01, _P_IN, "phosphorus in S_F", (0, 0.02)),
    Parameter("i_P_XI", 0.01, _P_IN, "phosphorus in X_I", (0, 0.02)),
    Parameter("i_P_XS", 0.01, _P_IN, "phosphorus in X_S", (0, 0.02)),
    Parameter("i_P_BM", 0.02, _P_IN, "phosphorus in biomass", (0.01, 0.03)),
    Parameter("i_TSS_XI", 0.75, _TSS_IN, "solids in X_I", (0.5, 1.2)),
    Parameter("i_TSS_XS", 0.75, _TSS_IN, "solids in X_S", (0.5, 1.2)),
    Parameter("i_TSS_BM", 0.9, _TSS_IN, "solids in biomass", (0.6, 1.2)),
    Parameter("i_TSS_XPP", 3.23, "g TSS/g P", "solids in polyphosphate", (2.5, 4.5)),
    Parameter("i_TSS_XPHA", 0.6, _TSS_IN, "solids in PHA", (0.5, 0.8)),
)
