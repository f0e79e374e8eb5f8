"""Activated Sludge Model No. 3: storage, growth and endogenous respiration, with nitrogen removal.

The model is that of Gujer et al. (1999), reprinted in Henze et al. (2000), "Activated Sludge Models
ASM1, ASM2, ASM2d and ASM3", doi:10.2166/9781780402369.

The defaults hold at 20 C, and are those of Flores-Alsina, Gernaey and Jeppsson's implementation for
BSM1, as are the temperature dependence and a settler that tracks each particulate. The bounds are
our own, and wide. X_SS is the measure TSS, and not a state.
"""

from collections.abc import Callable

from clearwell.models.sludge.kinetics import (
    Amounts,
    Component,
    Model,
    Named,
    Parameter,
    Process,
    Value,
    inhibited,
    monod,
    share,
)

_COD, _N, _O2, _ALK = "g COD/m3", "g N/m3", "g O2/m3", "mol/m3"
_YIELD, _N_IN, _TSS_IN = "g COD/g COD", "g N/g COD", "g TSS/g COD"
_BIOMASS = ("X_H", "X_A")
_DENITRIFYING = {"COD": {"S_NOX": -1, "S_N2": 1}}

_COMPONENTS = (
    Component("S_O2", _O2, "dissolved oxygen", "soluble"),
    Component("S_I", _COD, "soluble inert organic matter", "soluble"),
    Component("S_S", _COD, "readily biodegradable substrate", "soluble"),
    Component("S_NH4", _N, "ammonium and ammonia", "soluble"),
    Component("S_N2", _N, "dissolved nitrogen gas", "soluble"),
    Component("S_NOX", _N, "nitrate and nitrite", "soluble"),
    Component("S_ALK", _ALK, "alkalinity", "soluble"),
    Component("X_I", _COD, "particulate inert organic matter", "particulate", seed=1400),
    Component("X_S", _COD, "slowly biodegradable substrate", "particulate"),
    Component("X_H", _COD, "heterotrophs", "particulate", seed=1700),
    Component("X_STO", _COD, "storage products of heterotrophs", "particulate", seed=300),
    Component("X_A", _COD, "autotrophs (nitrifiers)", "particulate", seed=120),
)


def _rate(name: str, at_20: float, at_10: float, meaning: str) -> Parameter:
    theta = float((at_20 / at_10) ** (1 / 10))
    return Parameter(name, at_20, "1/d", meaning, (at_20 / 4, at_20 * 3), theta)


_PARAMETERS = (
    # Hydrolysis
    _rate("k_H", 3.0, 2.0, "hydrolysis rate"),
    Parameter("K_X", 1.0, _YIELD, "half saturation of hydrolysis in X_S", (0.03, 3)),
    Parameter("f_SI", 0.0, _YIELD, "share of hydrolysed COD that is inert", (0, 0.1)),
    # Heterotrophs
    _rate("k_STO", 5.0, 2.5, "storage rate"),
    _rate("mu_H", 2.0, 1.0, "growth rate of heterotrophs"),
    _rate("b_H_O2", 0.2, 0.1, "aerobic endogenous respiration rate of heterotrophs"),
    _rate("b_H_NOX", 0.1, 0.05, "anoxic endogenous respiration rate of heterotrophs"),
    _rate("b_STO_O2", 0.2, 0.1, "aerobic respiration rate of storage products"),
    _rate("b_STO_NOX", 0.1, 0.05, "anoxic respiration rate of storage products"),
    Parameter("eta_NOX", 0.6, "-", "anoxic share of storage and growth rates", (0.2, 1)),
    Parameter("K_O2", 0.2, _O2, "half saturation of heterotrophs in oxygen", (0.02, 1)),
    Parameter("K_NOX", 0.5, _N, "half saturation in nitrate", (0.05, 2)),
    Parameter("K_S", 2.0, _COD, "half saturation of storage in substrate", (0.5, 40)),
    Parameter("K_STO", 1.0, _YIELD, "half saturation of growth in storage products", (0.05, 3)),
    Parameter("K_NH4", 0.01, _N, "half saturation of heterotrophs in ammonium", (0.005, 0.2)),
    Parameter("K_ALK", 0.1, _ALK, "half saturation of heterotrophs in alkalinity", (0.01, 0.5)),
    Parameter("Y_STO_O2", 0.85, _YIELD, "aerobic yield of storage products", (0.6, 0.95)),
    Parameter("Y_STO_NOX", 0.80, _YIELD, "anoxic yield of storage products", (0.5, 0.95)),
    Parameter("Y_H_O2", 0.63, _YIELD, "aerobic yield of heterotrophs", (0.4, 0.85)),
    Parameter("Y_H_NOX", 0.54, _YIELD, "anoxic yield of heterotrophs", (0.3, 0.8)),
    Parameter("f_XI", 0.2, _YIELD, "share of respired biomass that is inert", (0.05, 0.35)),
    # Autotrophs
    _rate("mu_A", 1.0, 0.35, "growth rate of autotrophs"),
    _rate("b_A_O2", 0.15, 0.05, "aerobic endogenous respiration rate of autotrophs"),
    _rate("b_A_NOX", 0.05, 0.02, "anoxic endogenous respiration rate of autotrophs"),
    Parameter("K_A_NH4", 1.0, _N, "half saturation of autotrophs in ammonium", (0.1, 5)),
    Parameter("K_A_O2", 0.5, _O2, "half saturation of autotrophs in oxygen", (0.1, 2)),
    Parameter("K_A_ALK", 0.5, _ALK, "half saturation of autotrophs in alkalinity", (0.05, 2)),
    Parameter("Y_A", 0.24, "g COD/g N", "yield of autotrophs", (0.07, 0.35)),
    # Composition
    Parameter("i_N_SI", 0.01, _N_IN, "nitrogen in S_I", (0, 0.05)),
    Parameter("i_N_SS", 0.03, _N_IN, "nitrogen in S_S", (0, 0.1)),
    Parameter("i_N_XI", 0.02, _N_IN, "nitrogen in X_I", (0, 0.09)),
    Parameter("i_N_XS", 0.04, _N_IN, "nitrogen in X_S", (0, 0.1)),
    Parameter("i_N_BM", 0.07, _N_IN, "nitrogen in biomass", (0.05, 0.12)),
    Parameter("i_SS_XI", 0.75, _TSS_IN, "solids in X_I", (0.5, 1.5)),
    Parameter("i_SS_XS", 0.75, _TSS_IN, "solids in X_S", (0.5, 1.5)),
    Parameter("i_SS_BM", 0.90, _TSS_IN, "solids in biomass", (0.6, 1.2)),
    Parameter("i_SS_STO", 0.60, _TSS_IN, "solids in storage products", (0.4, 1)),
)


def _contents(p: Named) -> dict[str, Amounts]:
    degradable = ("S_S", "X_S", "X_STO")
    return {
        "COD": dict.fromkeys(("S_I", "X_I", *degradable, *_BIOMASS), 1.0)
        | {"S_O2": -1.0, "S_NOX": -64 / 14, "S_N2": -24 / 14},
        "N": dict.fromkeys(("S_NH4", "S_NOX", "S_N2"), 1.0)
        | {"S_I": p.i_N_SI, "S_S": p.i_N_SS, "X_I": p.i_N_XI, "X_S": p.i_N_XS}
        | dict.fromkeys(_BIOMASS, p.i_N_BM),
        "charge": {"S_NH4": 1 / 14, "S_NOX": -1 / 14, "S_ALK": -1.0},
        "TSS": {"X_I": p.i_SS_XI, "X_S": p.i_SS_XS, "X_STO": p.i_SS_STO}
        | dict.fromkeys(_BIOMASS, p.i_SS_BM),
        # The benchmark's rule for ASM1, carried over.
        "BOD5": dict.fromkeys(degradable, 0.25) | dict.fromkeys(_BIOMASS, 0.25 * (1 - p.f_XI)),
    }


def _anoxic(c: Named, p: Named, oxygen: Value) -> Value:
    return inhibited(c.S_O2, oxygen) * monod(c.S_NOX, p.K_NOX)


def _storage(c: Named, p: Named) -> Value:
    return p.k_STO * monod(c.S_S, p.K_S) * c.X_H


def _growth(c: Named, p: Named) -> Value:
    nutrients = monod(c.S_NH4, p.K_NH4) * monod(c.S_ALK, p.K_ALK)
    return p.mu_H * nutrients * share(c.X_STO, p.K_STO * c.X_H) * c.X_H


def _nitrification(c: Named, p: Named) -> Value:
    nutrients = monod(c.S_NH4, p.K_A_NH4) * monod(c.S_ALK, p.K_A_ALK)
    return p.mu_A * monod(c.S_O2, p.K_A_O2) * nutrients * c.X_A


def _respired(biomass: str) -> Callable[[Named], Amounts]:
    return lambda p: {biomass: -1, "X_I": p.f_XI}


_PROCESSES = (
    Process(
        "hydrolysis",
        lambda c, p: p.k_H * share(c.X_S, p.K_X * c.X_H) * c.X_H,
        lambda p: {"X_S": -1, "S_I": p.f_SI},
        sinks={"COD": {"S_S": 1}},
    ),
    Process(
        "aerobic storage",
        lambda c, p: monod(c.S_O2, p.K_O2) * _storage(c, p),
        lambda p: {"S_S": -1, "X_STO": p.Y_STO_O2},
    ),
    Process(
        "anoxic storage",
        lambda c, p: p.eta_NOX * _anoxic(c, p, p.K_O2) * _storage(c, p),
        lambda p: {"S_S": -1, "X_STO": p.Y_STO_NOX},
        _DENITRIFYING,
    ),
    Process(
        "aerobic growth of heterotrophs",
        lambda c, p: monod(c.S_O2, p.K_O2) * _growth(c, p),
        lambda p: {"X_H": 1, "X_STO": -1 / p.Y_H_O2},
    ),
    Process(
        "anoxic growth of heterotrophs",
        lambda c, p: p.eta_NOX * _anoxic(c, p, p.K_O2) * _growth(c, p),
        lambda p: {"X_H": 1, "X_STO": -1 / p.Y_H_NOX},
        _DENITRIFYING,
    ),
    Process(
        "aerobic endogenous respiration of heterotrophs",
        lambda c, p: p.b_H_O2 * monod(c.S_O2, p.K_O2) * c.X_H,
        _respired("X_H"),
    ),
    Process(
        "anoxic endogenous respiration of heterotrophs",
        lambda c, p: p.b_H_NOX * _anoxic(c, p, p.K_O2) * c.X_H,
        _respired("X_H"),
        _DENITRIFYING,
    ),
    Process(
        "aerobic respiration of storage products",
        lambda c, p: p.b_STO_O2 * monod(c.S_O2, p.K_O2) * c.X_STO,
        lambda p: {"X_STO": -1},
    ),
    Process(
        "anoxic respiration of storage products",
        lambda c, p: p.b_STO_NOX * _anoxic(c, p, p.K_O2) * c.X_STO,
        lambda p: {"X_STO": -1},
        _DENITRIFYING,
    ),
    Process("growth of autotrophs", _nitrification, lambda p: {"X_A": 1, "S_NOX": 1 / p.Y_A}),
    Process(
        "aerobic endogenous respiration of autotrophs",
        lambda c, p: p.b_A_O2 * monod(c.S_O2, p.K_A_O2) * c.X_A,
        _respired("X_A"),
    ),
    Process(
        "anoxic endogenous respiration of autotrophs",
        lambda c, p: p.b_A_NOX * _anoxic(c, p, p.K_A_O2) * c.X_A,
        _respired("X_A"),
        _DENITRIFYING,
    ),
)

ASM3 = Model(
    name="asm3",
    temperature=20.0,
    components=_COMPONENTS,
    parameters=_PARAMETERS,
    processes=_PROCESSES,
    contents=_contents,
    sinks={"COD": {"S_O2": 1}, "N": {"S_NH4": 1}, "charge": {"S_ALK": 1}},
    known_as={
        "DO": "S_O2",
        "NH4-N": "S_NH4",
        "NO3-N": "S_NOX",
        "alkalinity": "S_ALK",
        "N2": "S_N2",
    },
    # The benchmark's influent, rounded.
    fractions={"S_I": 0.079, "S_S": 0.182, "X_I": 0.134, "X_S": 0.531, "X_H": 0.074},
    chemicals={"carbon": {"S_S": 1.0}},
    layered_particulates=True,
)
