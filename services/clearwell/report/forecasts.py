"""forecasts.csv: one row per step."""

import numpy as np
import pandas as pd

from clearwell.replay.advice import doses, has_advice
from clearwell.replay.scoring import in_plant_unit
from clearwell.replay.trace import Trace
from clearwell.report.summary import QUALITIES


def forecasts_csv(trace: Trace) -> str:
    plant, outputs = trace.plant, trace.outputs
    ends = [plant.clock.local(time).isoformat() for time in trace.ends.tolist()]
    numbers = {
        "forecast": outputs.forecast,
        "low": outputs.low,
        "high": outputs.high,
        "observed": trace.at_horizon(trace.measured),
        "persistence": trace.measured,
    }
    # The only text from the user is a signal's name, which cannot begin as a formula does.
    table = pd.DataFrame(
        {
            "issued": ends[: len(trace.steps)],
            "time": ends[plant.horizon_steps :],
            "signal": plant.target,
            **{name: np.round(in_plant_unit(trace, v), 6) for name, v in numbers.items()},
            "observed_quality": pd.Series(trace.at_horizon(trace.target_quality)).map(QUALITIES),
            "correction_version": outputs.version,
            **({"parameter_version": outputs.parameter_version} if plant.recalibrates else {}),
            "simulated": str(plant.simulated).lower(),
        }
    )
    if has_advice(trace):
        if plant.actuators:
            table["dose_advised"], table["dose_applied"] = np.round(doses(trace), 6)
            table["reason"] = trace.advice.reasons
        table["warnings"], table["ct_estimate"] = trace.advice.warnings, trace.advice.ct.round(2)
    return table.to_csv(index=False, lineterminator="\n")
