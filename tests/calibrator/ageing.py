"""A disinfection plant that loses far more chlorine than its file supposes. It is cheap to fit."""

import numpy as np

from tests.support import hourly, plant_text

_HEAD = """
disinfection = { residence_time = "2 h" }
calibration = { every = "120 h", window = "120 h" }
"""


def ageing_text(extra=""):
    return plant_text(extra, head=_HEAD)


def ageing_records(steps):
    random = np.random.default_rng(0)
    dose = np.repeat(random.uniform(2, 3.5, steps), 6)[: steps + 2]
    dosed = 0.5 * dose[:-2] + 0.5 * dose[1:-1]
    residual = 0.3 * (dosed - 0.8) + random.normal(0, 0.005, steps)
    return hourly(residual.round(3), dose[2:].round(3))
