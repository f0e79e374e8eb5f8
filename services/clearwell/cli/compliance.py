"""`clearwell compliance`: shows from a plant's records that its water was disinfected."""

from pathlib import Path

from clearwell.cli.records import (
    Out,
    PlantFile,
    RecordSource,
    load_kind,
    plant_inputs,
    show_result,
    warn,
)
from clearwell.cli.settings import HistoryConnection


def compliance(
    plant_file: PlantFile,
    *,
    out: Out = Path("out"),
    source: RecordSource,
    connections: HistoryConnection,
) -> None:
    """Work out log inactivation, the residual rules and by-products, by day and month.

    A day that cannot be shown is a gap, never a pass. Writes daily.csv, segments.csv, summary.json
    and report.html. Reading tables needs no server, and none of the options after --out.
    """
    from clearwell.processes.disinfection.config import DisinfectionPlant

    wanted, hint = 'compliance takes a "disinfection" plant', "see examples/two-segments/plant.toml"
    plant = load_kind(plant_file, DisinfectionPlant, wanted, hint)
    records = source.read(plant, connections)

    from clearwell.processes.disinfection.compliance.report import OUTPUTS, compliance_outputs
    from clearwell.processes.disinfection.compliance.study import Study
    from clearwell.report.outputs import check_folder, write_files

    check_folder(out, OUTPUTS, [*plant_inputs(plant_file, plant, None), *(source.tables or [])])
    warn(records.warnings)
    summary, texts = compliance_outputs(Study(plant, records))
    write_files(out, texts)
    warn(summary["network"]["warnings"] if summary["network"] else ())
    show_result(summary, out, records.warnings)
