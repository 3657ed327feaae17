"""Assembling the report and its figures from a result folder."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from studies.output import display, style
from studies.output.blocks import Block, Paragraph, Picture, page_html, pictures_in
from studies.output.files import replacing, write_csv, write_text
from studies.output.painters import Painters
from studies.output.painting import painted_by
from studies.simulation.report.sections import SECTIONS, Section
from studies.simulation.report.subject import Subject, truth_in_words
from studies.simulation.results import layout
from studies.simulation.results.failures import scenario_cautions
from studies.simulation.results.netcdf import netcdf_bytes
from studies.simulation.results.results import Results
from studies.simulation.results.summary import groups_of


class Draft(NamedTuple):
    """A study's report, with the sections that bear on it. Its figures may not be painted yet."""

    subject: Subject
    sections: list[tuple[Section, list[Block]]]


def draft_report(results: Results, painters: Painters | None) -> Draft:
    """Make each section. Any ``painters`` are left to finish its figures."""
    subject = Subject(results)
    with style.styled(), painted_by(painters):
        made = [(section, list(section.blocks(subject))) for section in SECTIONS]
    return Draft(subject, [(section, blocks) for section, blocks in made if blocks])


def write_report(draft: Draft, folder: Path) -> None:
    """Write the page and its figures."""
    subject, sections = draft
    pictures = [picture for _, blocks in sections for picture in pictures_in(blocks)]
    style.save(pictures, folder / layout.FIGURES)
    _remove_other_figures(pictures, folder / layout.FIGURES)
    study = subject.study
    page = page_html(
        study["name"],
        "A simulation test of estimators of natural mortality (M). "
        f"Scenarios: {len(study['scenarios'])}. Replicates of each: {study['replicates']:,}. "
        f"Estimators: {len(study['estimators'])}.",
        {section.title: blocks for section, blocks in sections},
        opening=[
            Paragraph(text) for text in (study["description"], truth_in_words(subject)) if text
        ],
        anchors={section.title: section.anchor for section, _ in sections},
    )
    write_text(folder / layout.REPORT, page)


def _remove_other_figures(pictures: Iterable[Picture], folder: Path) -> None:
    """Remove the figures of an earlier report that this one does not have. A user's files stay."""
    kept = {picture.name for picture in pictures}
    for path in folder.iterdir():
        if re.fullmatch(layout.FIGURE_FILES, path.name) and path.stem not in kept:
            path.unlink()


# The files that are derived from a result folder's cube.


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
        pass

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
