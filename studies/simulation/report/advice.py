"""The part of a report that says what each value of M costs in catch advice."""

from collections.abc import Iterator, Mapping

import pandas as pd

from studies.output.blocks import Aside, Block, Bullets, Folded, Heading, Paragraph
from studies.output.display import TextTable, from_frame, number, percent, with_mcse
from studies.output.wording import counted, in_scenarios, listed, percent_span, span
from studies.simulation.plots import advice as figures
from studies.simulation.report.subject import MOST_SCENARIOS, Subject, factor, where_the_rest_are
from studies.simulation.results import layout
from studies.simulation.results.advice import OVERSHOOT, often_failed
from studies.simulation.results.layout import M_SOURCE, TRUE_M
from studies.simulation.results.ranking import MOST_FAILURES, TIED_WITHIN

BEST = "Which estimators give the best advice?"
HIGH_OR_LOW = "Is an M that is too high worse than one too low?"
_TARGETS = {"f40": "F40", "f01": "F0.1", "fmsy": "FMSY"}
_RANGES = ("M error", "Catch error", "Realised F", "Long-term yield", "No advice")
_TERMS = {
    "Log error": "is the root mean square of ln(advised catch / right catch), and the typical "
    "factor is its exponential. In the ranking, a replicate with no advice counts as a log error "
    "of 1, or as the estimator's usual error if that is larger.",
    "Errors and realised F": "are medians. Realised F takes the advised catch from the true stock, "
    "and is shown over the true target F. It stops at 5 a year, so the largest values mean only "
    "that the catch was not there. Under-reporting is taken to go on, so the right advice is then "
    "the share that would be reported.",
    "Long-term yield and biomass": "are means of the equilibrium if that F persisted, over that at "
    "the true target. Later assessments would correct some of the error, so this overstates the "
    "harm. Yield can be above 1, since the target need not give the most.",
    "No advice": "is how often the estimator or the assessment failed. Such replicates are in no "
    "median or mean but that of M, and a scenario in which all failed is in no other range. Where "
    "M is far too high, the fitted stock grows without limit and the assessment fails, so the harm "
    "that is shown for the rest is too small.",
    "Brackets": "hold Monte Carlo standard errors.",
}


def advice(subject: Subject) -> Iterator[Block]:
    """The section. A study without advice has none."""
    table = subject.results.advice
    if table.empty:
        return
    for caution in subject.cautions:
        yield Paragraph("", bold=caution)
    targets = {settings["advice"]["target"] for settings in subject.study["scenarios"].values()}
    yield Paragraph(
        "In each replicate, the same catch-at-age assessment was fitted with M fixed at each "
        "estimator's value or schedule. Its advice is next year's catch at "
        f"{' or '.join(sorted(map(_TARGETS.__getitem__, targets)))}. The right advice is that of "
        "the true stock. The fit with the true M shows how much error is not due to M."
    )
    yield Heading(BEST)
    leaders, *others = best_advice(subject, subject.names)
    yield Paragraph(" ".join(others), bold=leaders)
    yield ranked_table(subject, subject.names)
    yield Aside(_TERMS)
    yield from figures.advised_catch(table, subject.results.advice_ranking["estimator"].tolist())
    if (table["kind"] == "multiple").any():
        yield Heading(HIGH_OR_LOW)
        if sentences := list(high_or_low(subject)):
            yield Bullets([*sentences, *_already_too_high(table)])
        yield _multiples_table(table[table["kind"] == "multiple"])
        yield from figures.cost_of_m(table, subject.levels)
    scenarios = table["scenario"].unique()
    shown = table[table["scenario"].isin(scenarios[:MOST_SCENARIOS])]
    if (shown["kind"] == "value").any():
        yield Heading("What follows from each value of M that was assumed?")
        yield from where_the_rest_are(len(scenarios), layout.ADVICE)
        yield _outcome_table(shown[shown["kind"] == "value"], with_scenario=True)
    yield Heading("Every outcome, by scenario")
    yield from where_the_rest_are(len(scenarios), layout.ADVICE)
    for scenario, rows in shown.groupby("scenario", sort=False):
        yield Folded(str(scenario), [_error_table(rows), _outcome_table(rows, with_scenario=False)])
    if len(failures := subject.results.advice_failures):
        named = failures.set_axis(["M from", "Status", "Reason", "Replicates"], axis=1)
        yield Folded("Where there was no advice, or advice with a caution", [from_frame("", named)])


def best_advice(subject: Subject, names: Mapping[str, str]) -> Iterator[str]:
    """Say who leads, what the true M gives, and who is not ranked."""
    ranking, table = subject.results.advice_ranking, subject.results.advice
    ranking = ranking.assign(name=ranking["estimator"].map(names))
    ranked, tied = ranking[ranking["ranked"]], ranking[ranking["tied"]]
    if ranked.empty:
        yield "No estimator is ranked."
    else:
        first = ranked.iloc[0]
        size = f"typically out by a factor of {factor(first['error'])}"
        if len(ranked) == 1:
            yield f"The catch advised with {first['name']} was {size}."
        elif len(tied) == 1:
            yield f"{first['name']} gave the best advice: its catch was {size}."
        else:
            yield f"{listed(tied['name'])} are tied. The leader's catch was {size}."
        count = table["scenario"].nunique()
        if len(ranked) > 1 and count > 1:
            who = "It" if len(tied) == 1 else first["name"]
            yield f"{who} was first or tied for first{in_scenarios(first['scenarios_led'], count)}."
    true = table[table["kind"] == "true"]
    if failing := int(often_failed(true).sum()):
        yield (
            f"Even the true M gave no advice in over {MOST_FAILURES:.0%} of the "
            f"replicates{in_scenarios(failing, len(true))}."
        )
    else:
        floor = factor(true["catch_log_rmse"].mean())
        yield f"With the true M, the catch was typically out by a factor of {floor}."
    if len(unranked := ranking[~ranking["ranked"]]):
        yield (
            f"Not ranked, for giving no advice in over {MOST_FAILURES:.0%} of the replicates of a "
            f"scenario: {listed(unranked['name'])}."
        )


def high_or_low(subject: Subject) -> Iterator[str]:
    """For each multiple and its reciprocal, say which loses more in the long run."""
    for (high, low), every in subject.results.advice_high_against_low.groupby(["high", "low"]):
        rows = every[every["failure_rate"] <= MOST_FAILURES]
        why = f"since over {MOST_FAILURES:.0%} of the replicates had no advice from one of them"
        both = f"{high:g} and {low:g} times the true M"
        if rows.empty:
            yield f"{both} are not compared, {why}."
        elif rows["long_term_yield_mcse"].isna().all():
            yield f"Too few replicates have a long-term yield to compare {both}."
        else:
            text = (
                f"With {high:g} times the true M in place of {low:g} times, long-term yield was "
                f"{_which_way(rows, 'long_term_yield')}, and spawning biomass "
                f"{_which_way(rows, 'long_term_ssb')}."
            )
            if left_out := len(every) - len(rows):
                text += f" They are not compared in {counted(left_out, 'other scenario')}, {why}."
            yield text


def _already_too_high(table: pd.DataFrame) -> Iterator[str]:
    """Warn where the comparison starts from advice that other faults have made too high."""
    level = table[(table["kind"] == "multiple") & (table["number"] == 1)]
    if count := int((level["realised_f"] > OVERSHOOT).sum()):
        yield (
            f"Even the true mean M led to over {OVERSHOOT:g} times the target F"
            f"{in_scenarios(count, len(level))}. There, a low M makes up for another error."
        )


def _which_way(rows: pd.DataFrame, column: str) -> str:
    """Count the scenarios in which a paired difference is clearly below zero, and above it."""
    margin = TIED_WITHIN * rows[f"{column}_mcse"]
    lower, higher = int((rows[column] < -margin).sum()), int((rows[column] > margin).sum())
    if lower and higher:
        return f"lower in {lower} and higher in {higher} of the {len(rows)} scenarios"
    if lower or higher:
        return ("lower" if lower else "higher") + in_scenarios(lower or higher, len(rows))
    return "not clearly different"


def ranked_table(subject: Subject, names: Mapping[str, str]) -> TextTable:
    """The estimators by their advice over all scenarios, and then the true M."""
    table, rows = subject.results.advice, []
    for place, one in enumerate(subject.results.advice_ranking.to_dict("records"), 1):
        mark = "" if not one["ranked"] else "1" if one["tied"] else str(place)
        error = [with_mcse(one["error"], one["error_mcse"], 2), factor(one["error"])]
        outcomes = table[table[M_SOURCE] == one["estimator"]]
        rows.append([mark, names[one["estimator"]], *error, *_ranges(outcomes)])
    true = table[table["kind"] == "true"]
    floor = true["catch_log_rmse"].mean()
    rows.append(["", TRUE_M.title, number(floor, 2), factor(floor), *_ranges(true)])
    title = "Estimators by the error in advised catch"
    if len(true) > 1:
        title += f": its mean over {len(true)} scenarios, and ranges over them"
    headers = ["", "M from", "Log error", "Typical factor", *_RANGES]
    return TextTable(title, headers, rows, left=(1, len(headers) - 1))


def _ranges(rows: pd.DataFrame) -> list[str]:
    failed = rows["n_failed"].sum() / (rows["n_ok"] + rows["n_failed"]).sum()
    no_advice = percent(failed) if failed else "0"
    if failed < 1 and (unseen := int((rows["n_ok"] == 0).sum())):
        no_advice += f"; all in {counted(unseen, 'scenario')}"
    return [
        percent_span(rows["m_error"], signed=True, digits=0),
        percent_span(rows["catch_error"], signed=True, digits=0),
        _span(rows["realised_f"]),
        _span(rows["long_term_yield"]),
        no_advice,
    ]


def _span(values: pd.Series) -> str:
    return span(number(values.min(), 2), number(values.max(), 2))


def _multiples_table(rows: pd.DataFrame) -> TextTable:
    cells = []
    for title, outcomes in rows.sort_values("number").groupby("title", sort=False):
        errors = [percent_span(outcomes[c], True, 0) for c in ("ssb_error", "target_f_error")]
        *others, failed = _ranges(outcomes)[1:]
        cells.append([str(title), *errors, *others, _span(outcomes["long_term_ssb"]), failed])
    headers = ["M assumed", "Biomass error", "Target F error", *_RANGES[1:-1]]
    headers += ["Long-term biomass", "No advice"]
    return TextTable("Ranges over the scenarios", headers, cells, left=(0, len(headers) - 1))


def _error_table(rows: pd.DataFrame) -> TextTable:
    errors = {
        "m_error": "M",
        "ssb_error": "Spawning biomass",
        "depletion_error": "Depletion",
        "f_error": "F",
        "target_f_error": "Target F",
    }
    shares = {"overfishing_misjudged": "F", "overfished_misjudged": "Biomass"}
    cells = [
        [
            row["title"],
            *(percent(row[c], row[f"{c}_mcse"], c in errors, 0) for c in errors | shares),
        ]
        for row in rows.to_dict("records")
    ]
    groups = ["", *["Median error"] * len(errors), *["Wrong side of target"] * len(shares)]
    return TextTable("", ["M from", *(errors | shares).values()], cells, groups)


def _outcome_table(rows: pd.DataFrame, with_scenario: bool) -> TextTable:
    words = ["scenario", "title"] if with_scenario else ["title"]
    ratios = ("realised_f", "long_term_yield", "long_term_ssb")
    cells = [
        [
            *(row[name] for name in words),
            percent(row["catch_error"], row["catch_error_mcse"], True, 0),
            *(with_mcse(row[name], row[f"{name}_mcse"], 2) for name in ratios),
            percent(row["overshoot"], digits=0),
            str(row["n_failed"]),
        ]
        for row in rows.to_dict("records")
    ]
    headers = ["Scenario", "M from"][-len(words) :]
    headers += ["Catch error", "Realised F", "Long-term yield", "Long-term biomass"]
    headers += [f"F over {OVERSHOOT:g} times target", "No advice"]
    return TextTable("", headers, cells, left=range(len(words)))
