"""The CT that inactivates Giardia and viruses, by the tables of the US surface water rule.

CT is the residual times t10, in mg min/L. The tables are those of 40 CFR 141.74, and of US EPA
(2020), "Disinfection Profiling and Benchmarking Technical Guidance Manual", EPA 815-R-20-003. Their
coldest row, lowest residual and lowest pH stand for anything lower, and their warmest row for
anything warmer.
"""

from itertools import product
from math import inf, prod
from typing import Literal, NamedTuple

import numpy as np

from clearwell.models.arrays import Floats

Disinfectant = Literal["free chlorine", "chloramine", "chlorine dioxide"]
Organism = Literal["giardia", "virus"]
Method = Literal["step", "linear", "regression"]

TABLE_LOGS: dict[Organism, int] = {"giardia": 3, "virus": 4}  # that a table's CT inactivates
HIGHEST_RESIDUAL = 3.0  # mg/L of free chlorine, in the table for Giardia

_TEMPERATURES = np.array([0.5, 5, 10, 15, 20, 25])  # C
_OTHER_TEMPERATURES = np.array([1.0, 5, 10, 15, 20, 25])
_PHS = np.linspace(6, 9, 7)
_RESIDUALS = np.arange(4, 31, 2) / 10  # mg/L

# By temperature, pH and residual.
# fmt: off
_GIARDIA_FREE_CHLORINE = np.array([
    [  # 0.5 C
        [137, 141, 145, 148, 152, 155, 157, 162, 165, 169, 172, 175, 178, 181],  # pH 6.0
        [163, 168, 172, 176, 180, 184, 189, 193, 197, 201, 205, 209, 213, 217],  # pH 6.5
        [195, 200, 205, 210, 215, 221, 226, 231, 236, 242, 247, 252, 257, 261],  # pH 7.0
        [237, 239, 246, 253, 259, 266, 273, 279, 286, 297, 298, 304, 310, 316],  # pH 7.5
        [277, 286, 295, 304, 313, 321, 329, 338, 346, 353, 361, 368, 375, 382],  # pH 8.0
        [329, 342, 354, 365, 376, 387, 397, 407, 417, 426, 435, 444, 452, 460],  # pH 8.5
        [390, 407, 422, 437, 451, 464, 477, 489, 500, 511, 522, 533, 543, 552],  # pH 9.0
    ],
    [  # 5 C
        [ 97, 100, 103, 105, 107, 109, 111, 114, 116, 118, 120, 122, 124, 126],  # pH 6.0
        [117, 120, 122, 125, 127, 130, 132, 135, 138, 140, 143, 146, 148, 151],  # pH 6.5
        [139, 143, 146, 149, 152, 155, 158, 162, 165, 169, 172, 175, 178, 182],  # pH 7.0
        [166, 171, 175, 179, 183, 187, 192, 196, 200, 204, 209, 213, 217, 221],  # pH 7.5
        [198, 204, 210, 216, 221, 227, 232, 238, 243, 248, 253, 258, 263, 268],  # pH 8.0
        [236, 244, 252, 260, 267, 274, 281, 287, 294, 300, 306, 312, 318, 324],  # pH 8.5
        [279, 291, 301, 312, 320, 329, 337, 345, 353, 361, 368, 375, 382, 389],  # pH 9.0
    ],
    [  # 10 C
        [ 73,  75,  78,  79,  80,  82,  83,  86,  87,  89,  90,  92,  93,  95],  # pH 6.0
        [ 88,  90,  92,  94,  95,  98,  99, 101, 104, 105, 107, 110, 111, 113],  # pH 6.5
        [104, 107, 110, 112, 114, 116, 119, 122, 124, 127, 129, 131, 134, 137],  # pH 7.0
        [125, 128, 131, 134, 137, 140, 144, 147, 150, 153, 157, 160, 163, 166],  # pH 7.5
        [149, 153, 158, 162, 166, 170, 174, 179, 182, 186, 190, 194, 197, 201],  # pH 8.0
        [177, 183, 189, 195, 200, 206, 211, 215, 221, 225, 230, 234, 239, 243],  # pH 8.5
        [209, 218, 226, 234, 240, 247, 253, 259, 265, 271, 276, 281, 287, 292],  # pH 9.0
    ],
    [  # 15 C
        [ 49,  50,  52,  53,  54,  55,  56,  57,  58,  59,  60,  61,  62,  63],  # pH 6.0
        [ 59,  60,  61,  63,  64,  65,  66,  68,  69,  70,  72,  73,  74,  76],  # pH 6.5
        [ 70,  72,  73,  75,  76,  78,  79,  81,  83,  85,  86,  88,  89,  91],  # pH 7.0
        [ 83,  86,  88,  90,  92,  94,  96,  98, 100, 102, 105, 107, 109, 111],  # pH 7.5
        [ 99, 102, 105, 108, 111, 114, 116, 119, 122, 124, 127, 129, 132, 134],  # pH 8.0
        [118, 122, 126, 130, 134, 137, 141, 144, 147, 150, 153, 156, 159, 162],  # pH 8.5
        [140, 146, 151, 156, 160, 165, 169, 173, 177, 181, 184, 188, 191, 195],  # pH 9.0
    ],
    [  # 20 C
        [ 36,  38,  39,  39,  40,  41,  42,  43,  44,  44,  45,  46,  47,  47],  # pH 6.0
        [ 44,  45,  46,  47,  48,  49,  50,  51,  52,  53,  54,  55,  56,  57],  # pH 6.5
        [ 52,  54,  55,  56,  57,  58,  59,  61,  62,  63,  65,  66,  67,  68],  # pH 7.0
        [ 62,  64,  66,  67,  69,  70,  72,  74,  75,  77,  78,  80,  81,  83],  # pH 7.5
        [ 74,  77,  79,  81,  83,  85,  87,  89,  91,  93,  95,  97,  99, 101],  # pH 8.0
        [ 89,  92,  95,  98, 100, 103, 105, 108, 110, 113, 115, 117, 119, 122],  # pH 8.5
        [105, 109, 113, 117, 120, 123, 126, 129, 132, 135, 138, 141, 143, 146],  # pH 9.0
    ],
    [  # 25 C
        [ 24,  25,  26,  26,  27,  27,  28,  29,  29,  30,  30,  31,  31,  32],  # pH 6.0
        [ 29,  30,  31,  31,  32,  33,  33,  34,  35,  35,  36,  37,  37,  38],  # pH 6.5
        [ 35,  36,  37,  37,  38,  39,  40,  41,  41,  42,  43,  44,  45,  46],  # pH 7.0
        [ 42,  43,  44,  45,  46,  47,  48,  49,  50,  51,  52,  53,  54,  55],  # pH 7.5
        [ 50,  51,  53,  54,  55,  57,  58,  60,  61,  62,  63,  65,  66,  67],  # pH 8.0
        [ 59,  61,  63,  65,  67,  69,  70,  72,  74,  75,  77,  78,  80,  81],  # pH 8.5
        [ 70,  73,  75,  78,  80,  82,  84,  86,  88,  90,  92,  94,  96,  97],  # pH 9.0
    ],
], np.float64)
# fmt: on
_VIRUS_FREE_CHLORINE_AT_PH_10 = np.array([90.0, 60, 45, 30, 22, 15])


class Table(NamedTuple):
    """One table of CT, whose first axis is the temperature, and the range in which it holds."""

    ct: Floats
    temperatures: Floats = _OTHER_TEMPERATURES
    ph: tuple[float, float] | None = (6, 9)  # None where the pH does not matter
    highest_residual: float = inf


TABLES: dict[tuple[Disinfectant, Organism], Table] = {
    ("free chlorine", "giardia"): Table(
        _GIARDIA_FREE_CHLORINE, _TEMPERATURES, (0, 9), HIGHEST_RESIDUAL
    ),
    ("free chlorine", "virus"): Table(np.array([12.0, 8, 6, 4, 3, 2]), _TEMPERATURES, (6, 10)),
    ("chloramine", "giardia"): Table(np.array([3800.0, 2200, 1850, 1500, 1100, 750])),
    ("chloramine", "virus"): Table(np.array([2883.0, 1988, 1491, 994, 746, 497]), ph=None),
    ("chlorine dioxide", "giardia"): Table(np.array([63.0, 26, 23, 19, 15, 11]), ph=None),
    ("chlorine dioxide", "virus"): Table(np.array([50.1, 33.4, 25.1, 16.7, 12.5, 8.4])),
}


def required_ct(
    disinfectant: Disinfectant,
    organism: Organism,
    method: Method,
    residual: Floats,
    ph: Floats,
    temperature: Floats,
) -> Floats:
    """Return the CT for `TABLE_LOGS`, or NaN outside the table or where a needed value is NaN.

    "step" takes the next colder row and the next higher pH and residual, and "linear" interpolates.
    Only Giardia in free chlorine has a regression. The other tables then go by steps.
    """
    table = TABLES[disinfectant, organism]
    # Rounded, or 50 F would fall just short of the row for 10 C.
    residual, ph, temperature = np.round(np.broadcast_arrays(residual, ph, temperature), 6)
    holds = (residual <= table.highest_residual) & ~np.isnan(temperature)
    if table.ph is not None:
        holds &= (table.ph[0] <= ph) & (ph <= table.ph[1])
    row = _position(temperature, table.temperatures)
    row = row if method == "linear" else np.floor(row)
    if table.ct.ndim == 1:
        ct = _interpolate(table.ct, row)
        if disinfectant == "free chlorine":  # which has nothing between pH 9 and 10
            ct = np.where(ph > 9, _interpolate(_VIRUS_FREE_CHLORINE_AT_PH_10, row), ct)
    elif method == "regression":
        held = np.maximum(residual, _RESIDUALS[0]), np.maximum(ph, _PHS[0])
        ct = smith_regression(*held, np.clip(temperature, _TEMPERATURES[0], _TEMPERATURES[-1]))
    else:
        columns = _position(ph, _PHS), _position(residual, _RESIDUALS)
        ct = _interpolate(table.ct, row, *(columns if method == "linear" else np.ceil(columns)))
    return np.where(holds, ct, np.nan)


def smith_regression(residual: Floats, ph: Floats, temperature: Floats) -> Floats:
    """Return the CT for 3 log of Giardia in free chlorine, with no check of the range.

    See Smith, Clark, Pierce and Regli (1995), J. Water SRT-Aqua 44, 203. It is below the table in
    no cell.
    """
    cold = 0.353 * (12.006 + np.exp(2.46 - 0.073 * temperature + 0.125 * residual + 0.389 * ph))
    warm = 0.361 * (-2.261 + np.exp(2.69 - 0.065 * temperature + 0.111 * residual + 0.361 * ph))
    return TABLE_LOGS["giardia"] * np.where(temperature < 12.5, cold, warm)


def _position(values: Floats, axis: Floats) -> Floats:
    """Return where values lie along an axis, as a fractional index. NaN lies at its start."""
    return np.asarray(np.interp(np.fmax(values, axis[0]), axis, np.arange(len(axis))))


def _interpolate(table: Floats, *positions: Floats) -> Floats:
    """Return the multilinear interpolation of a table, at a fractional index along each axis."""
    sides = []
    for position, size in zip(positions, table.shape, strict=True):
        below = np.minimum(position.astype(np.intp), size - 2)
        sides.append(((below, below + 1 - position), (below + 1, position - below)))
    total = np.zeros(np.shape(positions[0]))
    for corner in product(*sides):
        indices, weights = zip(*corner, strict=True)
        total += table[indices] * prod(weights)
    return total
