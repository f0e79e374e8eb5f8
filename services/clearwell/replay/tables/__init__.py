"""A plant's exported tables, read into one set of records.

A file becomes sheets of text (`sheets`), a sheet becomes a table once its header is recognised
(`recognise`), a table gives readings (`online`, `lab`, `outlook`), and the readings of all tables
are joined (`merge`). What cannot be read for certain is refused or noted, never guessed.
"""

from clearwell.replay.tables.read import read_records
from clearwell.replay.tables.records import Expectation, FileSummary, LabResult, Records

__all__ = ["Expectation", "FileSummary", "LabResult", "Records", "read_records"]
