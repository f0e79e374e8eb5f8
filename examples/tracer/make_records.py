"""Print step-test.csv: a simulated step of 2 mg/L of fluoride through the virtual basins.

They hold 5000 m3 and pass 1250 m3/h. Samples are closest together while the tracer first arrives.
"""

import numpy as np

from clearwell.processes.disinfection.virtual.tracer import step_test


def text(seed: int = 1) -> str:
    minutes = np.r_[-30:180:10, 180:360:20, 360:961:40]
    fluoride = 0.2 + np.interp(minutes, *step_test(1250, 2.0, minutes[-1]))
    fluoride += np.random.default_rng(seed).normal(0, 0.005 + 0.005 * fluoride)
    rows = (f"{t},{c:.2f}\n" for t, c in zip(minutes, fluoride, strict=True))
    return "time [min],fluoride [mg/L]\n" + "".join(rows)


if __name__ == "__main__":
    print(text(), end="")
