"""The page that sets an assessment under each M side by side, with all that stands behind it."""

from collections.abc import Iterator

import numpy as np

from estimators.assessment.model import AssessmentModel
from opmodel.core.arrays import Floats
from studies.assessment import plots, report
from studies.assessment.report import amount
from studies.assessment.results import Assessments
from studies.io.year_age import spans
from studies.output import style
from studies.output.blocks import Aside, Block, Bullets, Folded, Heading, Paragraph
from studies.output.command_page import Page
from studies.output.display import TextTable, number
from studies.output.wording import references, sentence

_LIMITS = (
    "The model has one fishery, one sex, one area and a known steepness. It will not repeat an "
    "official assessment of these data: read the differences between the fits, not their level.",
    "Intervals take the model, the CVs and the sample sizes as right. A small SE of M is no "
    "evidence that they are. Domed selectivity, unreported catch, ageing error or a trend in M "
    "can each move an estimate of M far outside its interval.",
    "A prior counts the same evidence twice if it was made from fish whose ages are in these data.",
    "The advised catch is the target F applied to next year's stock. It has no buffer, no control "
    "rule and no interval, and it is not management advice.",
)


def page_of(result: Assessments) -> Page:
    """Lay out the page, and draw its figures."""
    has_fit = any(run.fit for run in result.runs)
    with style.styled():
        sections: dict[str, list[Block]] = {
            "Side by side": list(_answer(result, has_fit)),
            "The stock": [plots.history_figure(result)] if has_fit else [],
            "Profile over M": list(_profile(result)),
            "Fit to the data": list(_fits(result)) if has_fit else [],
            "Data and settings": list(_data(result)),
            "Limits": [Bullets([report.PURPOSE, *_LIMITS])],
        }
    if cited := references(run.citation for run in result.runs if run.citation):
        sections["References"] = [Bullets(cited)]
    data = result.data
    subtitle = (
        f"A catch-at-age model of {data.year[0]:g} to {data.year[-1]:g} and ages "
        f"{data.age[0]:g} to {data.age[-1]:g}+. {report.PURPOSE}"
    )
    return Page(f"What M changes: {result.name}", subtitle, sections)


def _answer(result: Assessments, has_fit: bool) -> Iterator[Block]:
    advised = result.table.dropna(subset="advised_catch").sort_values("advised_catch")
    if len(advised) > 1:
        low, high = (
            f"{amount(row['advised_catch'])} at an M of {row['M']:.3g}"
            for row in advised.iloc[[0, -1]].to_dict("records")
        )
        yield Paragraph("", bold=f"The catch advised by {result.target} runs from {low} to {high}.")
    for heading, reason in report.verdicts(result):
        yield Paragraph(sentence(reason), bold=f"{heading}:")
    rows = [[run.label, run.words] for run in result.runs]
    yield TextTable("", ["Fit", "M is"], rows, left=(0, 1))
    if not has_fit:
        return
    yield from report.summary_tables(result)
    yield from report.change_tables(result)
    yield Aside(
        {
            "": report.meaning_of_m(result),
            "SSB": "is spawning biomass, or spawning output. Units are those of the data.",
            "F": "is per year, at the most fished age.",
            "F40": "leaves 40% of the unfished SSB per recruit.",
            "F0.1": "is where yield per recruit rises a tenth as fast as at no fishing.",
            "FMSY": "gives the most yield; with a steepness of 1 it is Fmax. All three use the "
            "last five years' biology and the last year's selectivity, and a dash means that "
            "there is none up to 5 a year.",
            "The objective": "is the penalised negative log-likelihood: lower fits better.",
        }
    )
    yield plots.advice_figure(result)


def _profile(result: Assessments) -> Iterator[Block]:
    table = result.profile
    if result.profiled is None or table["objective"].notna().sum() < 2:
        if len(table):
            yield Paragraph("There is no profile: the fit failed at nearly every M (profile.csv).")
        return
    yield Paragraph(
        f"The profile keeps the shape of M of the fit named {result.profiled.label}. Where the "
        "kinds of data prefer very different values, an estimate of M rests on the weights that "
        "they were given, and the model is probably wrong somewhere."
    )
    yield plots.profile_figure(result)
    fitted, rows = table.dropna(subset="objective"), []
    for name, title in {"objective": "Total", **plots.TERMS}.items():
        values = fitted[name].to_numpy()
        if np.ptp(values) >= 0.05:
            best = int(values.argmin())
            end = {0: " or less", len(values) - 1: " or more"}.get(best, "")
            rows.append([title, number(fitted["M"].iloc[best]) + end, number(np.ptp(values), 1)])
    headers = ["Term", "Best M of those tried", "Range of the term"]
    yield TextTable("The M that each kind of data prefers", headers, rows)


def _fits(result: Assessments) -> Iterator[Block]:
    fits = list(plots.drawn(result))
    rows = [
        [
            one.label,
            *(number(getattr(one.fit.stock.terms, name), 1) for name in plots.TERMS),
            number(sum(getattr(one.fit.stock.terms, name) for name in plots.PENALTIES), 1),
            number(one.fit.objective, 1),
            f"{one.fit.starts_agreeing} of {len(one.fit.start_objectives)}",
        ]
        for one in fits
    ]
    headers = ["Fit", *plots.TERMS.values(), "Other penalties", "Total", "Starts at the best"]
    yield TextTable("The terms of the objective", headers, rows)
    yield from plots.totals_figures(result)
    for position, one in enumerate(fits, 1):
        if pictures := list(plots.age_figures(result, one, position)):
            yield Folded(f"Age compositions under {one.label}", pictures, position == 1)
    yield plots.recruitment_figure(result)
    yield from plots.selectivity_figures(result)


def _data(result: Assessments) -> Iterator[Block]:
    data = result.data
    rows = []
    for series in data.series:
        seen, sizes = series.total > 0, series.fitted_sample_size
        aged = _range(sizes[sizes > 0]) if sizes.any() else "no ages"
        when = "all year" if series.timing is None else f"{series.timing:.2f}"
        years = spans(data.year[seen])
        rows.append([series.name, years, series.total_unit, when, _range(series.cv[seen]), aged])
    headers = ["Series", "Years", "Totals in", "Time of year", "CV", "Sample size"]
    yield TextTable("", headers, rows, left=(0, 1, 2))
    if models := [run.model for run in result.runs if run.model]:
        yield TextTable("", ["Setting", "Value"], _settings(result, models[0]), left=(0, 1))
    if remarks := [*data.notes, *data.cautions, *result.notes]:
        yield Heading("What was pooled, ignored or assumed")
        yield Bullets([sentence(remark) for remark in remarks])


def _settings(result: Assessments, model: AssessmentModel) -> list[list[str]]:
    data, (first, last) = result.data, result.m_ages
    prior = "none"
    if model.prior_median:
        prior = (
            f"median {model.prior_median:.3g} and log SD {model.prior_sd:.3g}, on the mean over "
            f"ages {first} to {last}"
        )
    curves = model.fishery_curve or " and ".join(dict.fromkeys(data.block_curves))
    return [
        ["Prior on M", prior],
        ["Fishery selectivity", f"{curves}; blocks of years: {len(data.block_curves)}"],
        ["Steepness, taken as known", f"{model.steepness or data.steepness:g}"],
        ["Log SD of recruitment", _range(np.atleast_1d(model.recruit_sd or data.recruit_sd))],
        ["Bias correction of recruitment", f"{model.bias_correction:g}"],
        ["Log SD of the first year about equilibrium", f"{model.initial_sd or 'free'}"],
    ]


def _range(values: Floats) -> str:
    ends = (f"{end:.3g}" if end < 1000 else f"{end:,.0f}" for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))
