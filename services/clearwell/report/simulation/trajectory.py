"""trajectory.csv: one row for each row of the influent."""

import numpy as np

from clearwell.models.sludge.dynamic import Run
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, UNDERFLOW


def trajectory_csv(run: Run, made_up: bool) -> str:
    layout = run.works.layout
    flows = (EFFLUENT, INFLUENT, *(stream.name for stream in layout.streams))
    names = [
        *(f"{EFFLUENT} {name}" for name in layout.quantity_units),
        *(f"{tank} {name}" for tank in layout.tanks for name in (*layout.model.names, "TSS")),
        f"{UNDERFLOW} TSS",
        *(f"{name} Q" for name in flows),
        *(loop.moves for loop in layout.loops),
    ]
    names = list(dict.fromkeys(names))  # a loop may move one of the flows
    # The file may travel without its report. The labels are numbers so that any reader takes them.
    labels = ["simulated [-]", *(["made-up influent [-]"] if made_up else [])]
    header = ["time [d]", *(f"{name} [{layout.units[name]}]" for name in names), *labels]
    values = run.outputs[:, [layout.outputs[name] for name in names]][run.given]
    # One format for a whole row is several times quicker than pandas or the csv module.
    line = ",".join(["%.10f", *["%.8g"] * len(names), *["1"] * len(labels)])
    rows = np.column_stack([run.days[run.given], values + 0.0])  # adding zero turns -0 into 0
    return "\n".join([",".join(header), *(line % tuple(row.tolist()) for row in rows), ""])
