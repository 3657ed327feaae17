"""A study's report: as a `Report` for Python, and as the page and tables of a result folder.

Both are made from the same `SECTIONS`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from opmodel.observed.messages import Message
from studies.io.held_files import remove
from studies.output import display, style
from studies.output.blocks import Block, Paragraph, Picture, page_html, pictures_in
from studies.output.files import replacing, write_csv, write_text
from studies.output.painting import Map, painted_by
from studies.output.report import RESULT, Report
from studies.output.tables import LazyTables
from studies.simulation.report.sections import SECTIONS, Section
from studies.simulation.report.subject import Subject, truth_in_words
from studies.simulation.report.terminal import ranking_blocks
from studies.simulation.results import layout
from studies.simulation.results.failures import scenario_cautions
from studies.simulation.results.netcdf import netcdf_bytes
from studies.simulation.results.results import Results
from studies.simulation.results.summary import groups_of


def study_report(results: Results, messages: Sequence[Message]) -> Report:
    """Give a study's results as a report, whose main table is the ranking."""
    subject = Subject(results)
    return Report(
        subject.study["name"],
        results.ranking,
        LazyTables(lambda: {"ranking": results.ranking, **_tables(results)}),
        messages,
        result=results,
        name=Path(layout.REPORT).stem,
        subtitle=_subtitle(subject),
        summary=lambda: ranking_blocks(subject),
        sections=lambda: (
            {RESULT: _opening(subject)} | {s.title: s.blocks(subject) for s in SECTIONS}
        ),
        notebook=lambda: ranking_blocks(subject),
        old_figures=layout.FIGURE_FILES,
    )


def _subtitle(subject: Subject) -> str:
    study = subject.study
    return (
        "A simulation test of estimators of natural mortality (M). "
        f"Scenarios: {len(study['scenarios'])}. Replicates of each: {study['replicates']:,}. "
        f"Estimators: {len(study['estimators'])}."
    )


def _opening(subject: Subject) -> list[Block]:
    texts = (subject.study["description"], truth_in_words(subject))
    return [Paragraph(text) for text in texts if text]


def _draw(subject: Subject, sections: dict[Section, list[Block]]) -> Iterator[Picture]:
    """Fill in each section that bears on the study, and give its figures as they are drawn.

    It goes backwards, so that the findings are written while the figures are being painted.
    """
    for section in reversed(SECTIONS):
        with style.styled():
            blocks = list(section.blocks(subject))
        if blocks:
            sections[section] = blocks
        yield from pictures_in(blocks)


def _write_page(subject: Subject, sections: dict[Section, list[Block]], folder: Path) -> None:
    sections = dict(reversed(sections.items()))
    pictures = [picture for blocks in sections.values() for picture in pictures_in(blocks)]
    style.save(pictures, folder / layout.FIGURES)
    _remove_other_figures(pictures, folder / layout.FIGURES)
    page = page_html(
        subject.study["name"],
        _subtitle(subject),
        {section.title: blocks for section, blocks in sections.items()},
        opening=_opening(subject),
        anchors={section.title: section.anchor for section in sections},
    )
    write_text(folder / layout.REPORT, page)


def _remove_other_figures(pictures: Iterable[Picture], folder: Path) -> None:
    """Remove the figures of an earlier report that this one does not have. A user's files stay."""
    kept = {picture.name for picture in pictures}
    for path in folder.iterdir():
        if re.fullmatch(layout.FIGURE_FILES, path.name) and path.stem not in kept:
            remove(path)


def write_outputs(
    results: Results, folder: Path, report: bool = True, in_workers: Map | None = None
) -> None:
    """Write the summaries and tables. Write the report too, or else remove an earlier one.

    With ``in_workers``, each figure is painted there while the next ones and the tables are made.
    """
    with results.kept_open():
        if not report:
            _write_tables(results, folder)
            remove(folder / layout.REPORT)
            return
        subject, sections = Subject(results), dict[Section, list[Block]]()
        with ExitStack() as painting:
            try:
                if in_workers:
                    painting.enter_context(painted_by(in_workers, _draw(subject, sections)))
                else:
                    list(_draw(subject, sections))
            finally:
                _write_tables(results, folder)
        _write_page(subject, sections, folder)


def _tables(results: Results) -> dict[str, pd.DataFrame]:
    """The tables that a study has, by their files' names without the ending."""
    tables = {"summary.csv": results.table, "paired.csv": results.paired}
    if not results.draws.empty:
        tables[layout.DRAWS] = results.draws
        tables[layout.ERRORS_BY_DRAW] = results.errors_by_draw
        tables[layout.WHICH_TO_USE] = results.which_to_use
    optional = {
        layout.ADVICE: results.advice,
        layout.GROWTH: results.growth,
        layout.YEARLY: results.by_year,
    }
    tables |= {name: table for name, table in optional.items() if not table.empty}
    return {Path(name).stem: table for name, table in tables.items()} | {"table2": results.table2}


def _write_tables(results: Results, folder: Path) -> None:
    with replacing(folder / "summary.nc") as partial:
        partial.write_bytes(netcdf_bytes(results.summary))
    tables = _tables(results)
    for stem, table in tables.items():
        write_csv(folder / f"{stem}.csv", table)
    wide, groups = tables["table2"], groups_of(results.summary)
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
