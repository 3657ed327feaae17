"""The files that are derived from a result folder's cube."""

from collections.abc import Sequence
from pathlib import Path

from studies.output import display
from studies.output.files import replacing, write_csv, write_text
from studies.output.netcdf import netcdf_bytes
from studies.output.painters import Painters
from studies.simulation.results import layout
from studies.simulation.results.doubts import scenario_cautions
from studies.simulation.results.results import Results
from studies.simulation.results.tables import groups_of


def write_outputs(
    results: Results, folder: Path, report: bool = True, painters: Painters | None = None
) -> None:
    """Write the summaries and tables. Write the report too, or else remove an earlier one.

    ``painters`` are idle workers, which paint the figures while the tables are written.
    """
    with results.kept_open():
        if not report:
            _write_tables(results, folder)
            (folder / layout.REPORT).unlink(missing_ok=True)
            return
        from studies.simulation.report.page import draft_report, write_report

        try:
            draft = draft_report(results, painters)
        finally:
            _write_tables(results, folder)
        write_report(draft, folder)


def _write_tables(results: Results, folder: Path) -> None:
    with replacing(folder / "summary.nc") as partial:
        partial.write_bytes(netcdf_bytes(results.summary))
    write_csv(folder / "summary.csv", results.table)
    write_csv(folder / "paired.csv", results.paired)
    if not results.draws.empty:
        write_csv(folder / layout.DRAWS, results.draws)
        write_csv(folder / layout.ERRORS_BY_DRAW, results.errors_by_draw)
        write_csv(folder / layout.WHICH_TO_USE, results.which_to_use)
    if not results.advice.empty:
        write_csv(folder / layout.ADVICE, results.advice)
    if not results.growth.empty:
        write_csv(folder / layout.GROWTH, results.growth)
    if not results.by_year.empty:
        write_csv(folder / layout.YEARLY, results.by_year)
    wide, groups = results.table2, groups_of(results.summary)
    write_csv(folder / "table2.csv", wide)
    title = "True M and mean estimates"
    if not results.draws.empty:
        title += ", over the drawn stocks that are scored at each age"
    cautions, blocks = scenario_cautions(results.summary), []
    for name, rows in wide.groupby("scenario", sort=False):
        caution = f". Caution: {cautions[str(name)]}" if name in cautions else ""
        blocks += display.table2(f"{title}: {name}{caution}", rows, groups, 6)
    write_table2(folder, blocks)


def write_table2(folder: Path, blocks: Sequence[display.TextTable]) -> None:
    """Write Table 2 in Markdown and in LaTeX."""
    write_text(folder / "table2.md", "\n".join(map(display.markdown, blocks)))
    write_text(folder / "table2.tex", "\n".join(map(display.latex, blocks)))
