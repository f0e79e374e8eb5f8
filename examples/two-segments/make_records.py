"""Write a simulated January: the virtual waterworks, and a stirred clearwell after it.

It has a surge of flow in a cold spell, a pump that air-locks, and an analyser that falls silent.
"""

import math
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from clearwell.processes.disinfection.virtual import faults
from clearwell.processes.disinfection.virtual.waterworks import WaterworksSimulator, operated

AREA = 1600.0  # m2 of the clearwell
DECAY = 0.004  # 1/h, of chloramine

works = WaterworksSimulator(3, datetime(2025, 12, 31, 23, tzinfo=UTC), faults=False)
works.inject(
    faults.ColdSpell(3.0, start=6 * 24, hours=8 * 24, ramp=48),
    faults.PeakFlow(0.3, start=9 * 24 + 6, hours=10, ramp=2),
    faults.AirLock(start=17 * 24 + 3, hours=6, metered=True),
    faults.Silent(start=25 * 24 + 8, hours=7),
)
rng = np.random.default_rng(3)
level, chloramine, rows, samples = 4.0, 0.52, [], []
for hour in islice(operated(works), 31 * 24):
    read, true, time = hour.readings, hour.truth, f"{hour.time:%Y-%m-%d %H:%M}"
    # The pumps meet an evening peak, and are trimmed to bring the level back.
    pumped = 1180 * (1 + 0.3 * math.cos((hour.time.hour - 19) * math.pi / 12)) + 60 * (level - 3.8)
    level += (true.raw.flow - pumped) / AREA
    chloramine += true.raw.flow / (AREA * level) * (true.residual - chloramine) - DECAY * chloramine
    rows.append(
        {
            "time": time,
            "free_chlorine": read.residual_chlorine,
            "dose": read.chlorine_dose,
            "flow": read.flow,
            "temperature": read.water_temperature,
            "ph": read.ph,
            "chloramine": round(rng.normal(chloramine, 0.008), 3),
            "clearwell_level": round(level, 2),
            "pumped": round(pumped),
        }
    )
    if hour.grab_sample is not None and hour.time.weekday() in (0, 3):
        thm = round(true.thm * rng.lognormal(0, 0.06), 1) if hour.time.weekday() == 0 else None
        samples.append({"sampled": time, "reported": time, "grab": hour.grab_sample, "TTHM": thm})

for name, table in (("records", rows), ("lab", samples)):
    pd.DataFrame(table).to_csv(Path(__file__).with_name(f"{name}.csv"), index=False)
