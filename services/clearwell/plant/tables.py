"""The sections of a plant file that say how its exported tables are laid out."""

import re
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, StrictInt, field_validator, model_validator

from clearwell.models.arrays import Floats
from clearwell.models.chlorine.analytes import LAB_ANALYTES
from clearwell.plant.clock import known_zone
from clearwell.plant.fields import (
    Accuracy,
    CellTexts,
    ColumnNames,
    HeaderNames,
    Identifier,
    MilligramsPerLitre,
    Offset,
    Section,
    TimeOfDay,
)
from clearwell.plant.units import UnitError, conversion

V = TypeVar("V", float, Floats)
# A column by name, or by position counted from 1.
Column = Annotated[StrictInt, Field(ge=1)] | HeaderNames


class TableLayout(Section):
    """The keys that `[table]`, `[lab]` and `[outlook]` have in common."""

    header_rows: int = Field(1, ge=0, le=20)
    time_format: str | None = None
    time_zone: str | None = None  # of the table's times, where it is not the plant's
    year_from: Literal["name", "dates"] | None = None  # where the two disagree
    day_starts: TimeOfDay | None = None  # earlier times belong to the day after their date
    unswap_dates: bool | None = None  # where a spreadsheet has swapped day and month
    sheet: str | None = None
    only: dict[str, CellTexts] = Field(default_factory=dict)  # the rows to read, by a column
    tag: ColumnNames | None = None  # of a list, as is value
    value: ColumnNames | None = None
    decimal: Literal[".", ","] | None = None  # where the numbers themselves leave it open
    missing: CellTexts = ()  # further cell texts that mean "no reading"

    _known_zone = field_validator("time_zone")(known_zone)

    @field_validator("time_format")
    @classmethod
    def _gives_a_whole_time(cls, time_format: str) -> str:
        # strptime fills in what is left out: the year 1900, January, the morning.
        codes = re.findall("%(.?)", time_format.replace("%%", ""))
        used = set(codes)
        has_day = "j" in used or ("d" in used and used & set("mbB"))
        has_date = has_day and used & set("Yy")
        if not has_date or len(used) < len(codes) or not used <= set("YymbBdjHIMSfpzZaA"):
            raise ValueError('needs strptime codes for year, month and day: "%d/%m/%Y %H:%M"')
        if ("I" in used) != ("p" in used):
            raise ValueError("use %I with %p for a 12-hour clock, and %H alone for 24 hours")
        return time_format


class OnlineTable(TableLayout):
    """The `[table]` section: online readings, one row per time."""

    time: Column = 1
    time_of_day: ColumnNames | None = None
    hold_for: Offset | None = None  # how long a value in a list stands without a new row


class OutlookTable(TableLayout):
    """The `[outlook]` section: plans and weather forecasts for `time`, as of `issued`."""

    issued: HeaderNames = ("issued",)
    time: HeaderNames = ("time",)


class Analyte(Section):
    """An entry of `[lab.analytes]`: one substance that the laboratory measures."""

    measures: str | None = None  # in an activated-sludge plant, such as "influent COD"
    column: ColumnNames | None = None
    unit: str
    detection_limit: MilligramsPerLitre | None = None  # for results that say only "ND"
    accuracy: Accuracy = 0.05
    checks: Identifier | None = None  # the analyser at which it is a grab sample

    @model_validator(mode="after")
    def _is_concentration(self) -> Self:
        try:
            conversion(self.unit, "mg/L")
        except UnitError as error:
            raise ValueError(
                f'unit: {error}; use "mg/L" or "ug/L"; convert alkalinity to mg/L as CaCO3'
            ) from error
        return self


class LabTable(TableLayout):
    """The `[lab]` section: laboratory results, one row per sample."""

    sampled: HeaderNames = ("sampled",)
    time_of_day: ColumnNames | None = None  # of sampling
    reported: HeaderNames = ("reported",)
    reporting_delay: Offset | None = None  # stands in for a reporting time that is not recorded
    analytes: dict[Identifier, Analyte] = Field(min_length=1)

    @field_validator("analytes")
    @classmethod
    def _known(cls, analytes: dict[str, Analyte]) -> dict[str, Analyte]:
        for name, analyte in analytes.items():
            if analyte.measures is None and analyte.checks is None and name not in LAB_ANALYTES:
                raise ValueError(
                    f"unknown analyte {name!r}; use {', '.join(LAB_ANALYTES)}, "
                    'or for a grab sample add checks = "<signal>", '
                    "or in an activated-sludge plant say what it measures"
                )
        return analytes


def censored_value(value: V, below_detection: Any) -> V:
    """Return the number that stands for a lab result: half the limit, if it was below detection."""
    halved: V = value * (1 - below_detection / 2)
    return halved
