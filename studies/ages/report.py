"""The reports of ``catch-curve`` and ``z-effort``: tables, and what each method assumes."""

from collections.abc import Iterable, Iterator

from estimators.ages.z_effort import z_on_effort
from studies.ages.catch_curve import CatchCurves
from studies.ages.z_effort import EffortLines
from studies.output.blocks import Block, Bullets, Paragraph
from studies.output.display import from_frame
from studies.output.report import METHOD, Report
from studies.output.wording import references

_CATCH_CURVE = (
    "Z is the rate at which the catch falls with age, from the first fully selected age on. It is "
    "total mortality, and is M only where there is no fishing."
)
_EVERY_CURVE = (
    "Z is the same at all the ages that are fitted, and those ages are equally selected. Gear or "
    "movement that hides old fish (domed selectivity) makes Z too high.",
    "Ages are read without bias. Ages that are read too young make Z too high.",
    "The standard errors take the catches as a random sample. Those of fish from a few hauls, or "
    "of catches raised to a whole fishery, can be too small.",
)
_ACROSS_COHORTS = (
    "Recruitment and mortality had no trend over the lives of these fish. Falling recruitment "
    "makes Z too low, and rising recruitment too high."
)
_ALONG_COHORTS = (
    "Each curve follows one cohort, so catchability and effort must be the same in every year."
)
_Z_ON_EFFORT = (
    "Z = M + q * effort. A straight line is fitted to each year's Z by least squares: its slope is "
    "the catchability q, and its intercept, at no effort, is M."
)
_EVERY_LINE = (
    "M and catchability are the same in all years. A trend in either, as from better gear, biases "
    "the intercept.",
    "Effort is measured without error. Error in it flattens the line, which makes M too high.",
    "The line is carried back to no effort, so M is well determined only if effort varied widely.",
    "The interval takes the years' errors as independent. Those of Z from one series of an index "
    "are not, since neighbouring years share an observation.",
)


def catch_curve_report(curves: CatchCurves) -> Report:
    """Report each group's Z by each estimator."""
    table = curves.table()

    def summary() -> list[Block]:
        labels, first = curves.groups[0]
        shown = table.drop(columns="reason")
        if first.limb and not labels:
            ending = {"complete": "", "plus group": "+", "cut off": " (cut off)"}[first.limb.ending]
            ages = f" from ages {first.limb.age[0]:g} to {first.limb.age[-1]:g}{ending}"
            shown = shown.drop(columns=["first_age", "last_age", "ending"])
        else:
            ages = ""
            for name in ("first_age", "last_age"):
                shown[name] = table[name].map("{:g}".format, na_action="ignore")
        return [from_frame(f"Z per year{ages}, with 95% intervals", shown, 4)]

    def sections() -> dict[str, Iterable[Block]]:
        from studies.ages.plots import catch_curve_figures

        by_cohort = "cohort" in map(str.casefold, curves.groups[0][0])
        assumed = [_ALONG_COHORTS if by_cohort else _ACROSS_COHORTS, *_EVERY_CURVE]
        return {
            "Figures": catch_curve_figures(curves.groups),
            METHOD: _method(_CATCH_CURVE, assumed),
            "References": _references(member.citation for member in curves.estimators),
        }

    return Report(
        "Catch curve",
        table,
        {"z": table},
        curves.messages(),
        result=table,
        name="catch_curve",
        summary=summary,
        sections=sections,
        old_figures=r"catch_curve(_\d+)?\.png",
    )


def z_effort_report(lines: EffortLines) -> Report:
    """Report each group's M, and the values of Z that it came from."""
    table, title = lines.table(), "M per year, with its 95% interval"

    def sections() -> dict[str, Iterable[Block]]:
        from studies.ages.plots import effort_figures

        return {
            "Figures": effort_figures(lines.groups),
            METHOD: _method(_Z_ON_EFFORT, _EVERY_LINE),
            "References": _references([z_on_effort.citation]),
        }

    return Report(
        "M from Z and fishing effort",
        table,
        {"m": table, "z_by_year": lines.points_table()},
        lines.messages(),
        result=table,
        name="z_effort",
        summary=lambda: [from_frame(title, table.drop(columns="reason"), 4)],
        sections=sections,
        old_figures=r"z_on_effort(_\d+)?\.png",
    )


def _method(description: str, assumptions: Iterable[str]) -> Iterator[Block]:
    yield Paragraph(f"{description} The method assumes the following.")
    yield Bullets(list(assumptions))


def _references(citations: Iterable[str]) -> Iterator[Block]:
    if works := references(filter(None, citations)):
        yield Bullets(works)
