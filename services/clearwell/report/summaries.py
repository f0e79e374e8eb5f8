"""What every command's summary.json has in common."""

import json
from importlib.metadata import version
from typing import Any

from clearwell.plant.plant import Plant


def heading(own_format: int, plant: Plant, simulated: bool) -> dict[str, Any]:
    """Return the first keys. Each command's summary has a format number of its own."""
    return {
        "format": own_format,
        "clearwell": version("clearwell"),
        "plant": plant.id,
        "name": plant.title,
        "simulated": simulated,
    }


def summary_json(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
