"""The page of a reconstruction: its results, what they rest on, and where the method comes from."""

from collections.abc import Iterator

from studies.io.year_age import spans
from studies.output import style
from studies.output.blocks import Aside, Block, Bullets, Folded, Heading, Paragraph
from studies.output.command_page import Page
from studies.output.wording import sentence
from studies.predation import plots, report
from studies.predation.results import Reconstruction

_LIMITS = {
    "every": (
        "A VPA takes the catch at age as exact, and gives no intervals.",
        "The last years rest on terminal F, and the oldest ages on the F that is given or assumed "
        "there. Run it again with other values before quoting either.",
    ),
    "single": (
        "M is assumed, not estimated. Every M fits the catch exactly, so the catch cannot choose "
        "among them.",
    ),
    "msvpa": (
        "Only M2 is estimated, and it rests on the assumed M1 and rations.",
        "Suitabilities are the same in all years. Stomachs from other years can give a very "
        "different M2: try --stomach-years.",
    ),
    "msvpa-x": (
        "Only M2 is estimated, and it rests on the assumed M1, rates of feeding and preferences, "
        "and on the biomass of other food. No stomachs check the diets.",
    ),
}
#: Each part of a method: what was seen in a published program, and what is our reading or choice.
_STANDING = {
    "every": (
        (
            "Cohorts",
            "Baranov's and Pope's equations, the plus group, and tuning to log indices",
            "A given F at the oldest age, a mean of several ages for it, and bounds on tuned F",
        ),
    ),
    "single": (),
    "msvpa": (
        (
            "Predation",
            "M2 from demand, food and suitability; suitability from one year's stomachs",
            "Several years' stomachs are averaged before they are normalised",
        ),
        ("Iteration", "", "Its start, its halved steps, and when it stops"),
    ),
    "msvpa-x": (
        (
            "Predation",
            "Suitability from rank, overlap and size; demand from evacuation; the response to food",
            "Other prey come in length classes; sizes and other prey do not change by season; "
            "tied prey share their mean rank; overlap is an input",
        ),
        ("Iteration", "", "Its start, its halved steps, and when it stops"),
    ),
}
_UNSEEN = (
    "We could not read the papers that define multispecies VPA (Sparre 1991; Magnusson 1995; "
    "NEFSC 2006; Garrison et al. 2010), and no outside program has confirmed a whole run."
)


def page_of(result: Reconstruction) -> Page:
    """Lay out the page, and draw its figures."""
    with style.styled():
        sections: dict[str, list[Block]] = {
            "Result": list(_answer(result)),
            "The stock under each M": list(_under_each_m(result)),
            "Stock size and F": list(_stocks(result)),
            "Who eats whom": list(_eating(result)),
            "Fit to the surveys": list(_surveys(result)),
            "What was assumed": list(_assumed(result)),
            "Where the method comes from": list(_standing(result)),
            "Limits": [Bullets([*_LIMITS[result.method], *_LIMITS["every"]])],
        }
    subtitle = (
        f"Cohorts of {', '.join(result.species)} in {spans(result.data.year)}, reconstructed from "
        f"the catch at age."
    )
    title = f"{report.METHODS[result.method]}: {result.name}"
    return Page(title, subtitle, sections)


def _answer(result: Reconstruction) -> Iterator[Block]:
    for verdict in report.verdicts(result):
        heading, reason = verdict.split(": ", 1)
        yield Paragraph(sentence(reason), bold=f"{heading}:")
    for page, one in enumerate(result.fits):
        yield report.mean_table(result, one)
        yield plots.mortality_figure(result, one, page)
    if result.converged and result.method != "single":
        yield Aside(
            {
                "M2": "is the mortality that these predators cause, per year.",
                "M1": "is the rest of M, and is assumed. An assessment needs their sum.",
            }
        )


def _under_each_m(result: Reconstruction) -> Iterator[Block]:
    if len(result.runs) > 1 and any(run.converged for run in result.runs):
        for page, name in enumerate(result.species):
            yield report.m_table(result, name)
            yield plots.m_figure(result, name, page)


def _stocks(result: Reconstruction) -> Iterator[Block]:
    for page, one in enumerate(result.fits):
        yield plots.stock_figure(result, one, page)
        yield Folded(f"The numbers for {one.name}", [report.year_table(result, one)])
    if result.converged:
        units = "the files' numbers times their weights" if result.lowestoft else "tonnes"
        yield Aside(
            {
                "Biomass": f"is numbers at the start of the year times mean weight, in {units}.",
                "Recruits": "are the numbers at the first age.",
                "Mean F": "is the plain mean over all ages, not over a reference range.",
            }
        )


def _eating(result: Reconstruction) -> Iterator[Block]:
    if len(result.eaten):
        yield report.eaten_table(result)
        yield from plots.eating_figures(result)


def _surveys(result: Reconstruction) -> Iterator[Block]:
    if len(result.surveys):
        yield from plots.survey_figures(result)
        yield Folded("Catchability and scatter at each age", [report.survey_table(result)])


def _assumed(result: Reconstruction) -> Iterator[Block]:
    yield Bullets(list(report.assumptions(result)))
    if result.data.notes:
        yield Heading("In reading the files")
        yield Bullets([sentence(remark) for remark in result.data.notes])


def _standing(result: Reconstruction) -> Iterator[Block]:
    if result.method != "single":
        yield Paragraph(_UNSEEN)
    for part, seen, ours in (*_STANDING["every"], *_STANDING[result.method]):
        yield Heading(part)
        if seen:
            yield Paragraph(f"{seen}.", bold="Seen in a published program:")
        yield Paragraph(f"{ours}.", bold="Our reading or choice:")
