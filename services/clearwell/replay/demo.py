"""The demo's inputs: a virtual waterworks, exported as a real plant's records would be."""

from importlib.resources import files

from clearwell.replay.waterworks.works import records

_DAYS = 120
_SEED = 1


def demo_files() -> dict[str, str]:
    """Return the text of the plant file and of its tables, by file name."""
    tables = records(_DAYS, _SEED)
    return {
        "plant.toml": files(__package__).joinpath("demo.toml").read_text(encoding="utf-8"),
        "online.csv": tables.online.to_csv(index=False, lineterminator="\n"),
        "lab.csv": tables.lab.to_csv(index=False, lineterminator="\n"),
        "outlook.csv": tables.outlook.to_csv(index=False, lineterminator="\n"),
    }
