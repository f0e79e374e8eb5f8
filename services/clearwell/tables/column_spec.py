"""The columns that a plant file asks of each kind of table."""

from dataclasses import dataclass

from clearwell.plant.plant import Plant
from clearwell.plant.tables import TableLayout
from clearwell.tables.records import Kind


@dataclass(frozen=True)
class ColumnSpec:
    """The column that the plant file expects for one signal or analyte."""

    name: str
    columns: tuple[str | int, ...]  # its alternative names, or positions from 1
    unit: str
    section: str  # of the plant file, such as "signals.flow"
    column_key: str = "column"
    is_switch: bool = False  # its cells may be words, such as "on" and "off"

    @property
    def names(self) -> list[str]:
        """Those of `columns` that are names and not positions."""
        return [column for column in self.columns if isinstance(column, str)]

    @property
    def setting(self) -> str:
        """The plant file's key that names the column, for messages."""
        return f"{self.section}.{self.column_key}"


def column_specs(plant: Plant, kind: Kind) -> list[ColumnSpec]:
    """Return the columns that `plant` expects in one kind of table."""
    if kind == "lab":
        return [
            ColumnSpec(name, analyte.column or (name,), analyte.unit, f"lab.analytes.{name}")
            for name, analyte in (plant.lab.analytes if plant.lab else {}).items()
        ]
    if kind == "outlook":
        return [
            ColumnSpec(
                name, signal.outlook_column, signal.unit, f"signals.{name}", "outlook_column"
            )
            for name, signal in plant.signals.items()
            if signal.outlook_column
        ]
    return [
        ColumnSpec(
            name,
            signal.column or (name,),
            signal.unit,
            f"signals.{name}",
            is_switch=name in plant.switches,
        )
        for name, signal in plant.signals.items()
        if signal.fitted
    ]


def grab_specs(plant: Plant) -> list[ColumnSpec]:
    """Return the columns of the grab samples, which need not be in a lab table."""
    return [spec for spec in column_specs(plant, "lab") if spec.name in plant.grab_samples]


def layouts(plant: Plant) -> dict[Kind, TableLayout]:
    """Return the layout of each kind of table that the plant takes, most distinctive first."""
    lab: dict[Kind, TableLayout] = {"lab": plant.lab} if plant.lab else {}
    return {**lab, "outlook": plant.outlook, "online": plant.table}
