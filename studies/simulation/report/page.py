"""Assembling the report and its figures from a result folder."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from studies.output import display, style
from studies.output.blocks import Block, Folded
from studies.output.files import replacing, write_csv, write_text
from studies.output.painters import Painters
from studies.output.painting import painted_by
from studies.output.style import Picture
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
    page = _template().render(study=subject.study, truth=truth_in_words(subject), sections=sections)
    write_text(folder / layout.REPORT, page)


def page_from(title: str, subtitle: str, sections: Mapping[str, Sequence[Block]]) -> str:
    """Make a page in the report's style, for something other than a study, from titled sections."""
    headed = [
        ({"title": name, "anchor": re.sub(r"\W+", "-", name.lower())}, blocks)
        for name, blocks in sections.items()
    ]
    return _template().render(title=title, subtitle=subtitle, sections=headed)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("studies.output", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html.jinja")


def pictures_in(blocks: Iterable[Block]) -> Iterator[Picture]:
    """Give the figures among some blocks, those that are folded away included."""
    for block in blocks:
        if isinstance(block, Picture):
            yield block
        elif isinstance(block, Folded):
            yield from pictures_in(block.blocks)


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
