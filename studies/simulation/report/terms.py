"""What the true M is in a study, and what the columns of its ranking mean."""

from studies.output.wording import span
from studies.simulation.report.subject import Subject
from studies.simulation.results.summary import SAME_VALUE


def truth_in_words(subject: Subject) -> str:
    """Name the one true M that every estimator is scored on."""
    constant = _fixed_truth(subject) if subject.has_one_schedule else _drawn_truth(subject)
    if subject.is_by_year:
        return f"{constant} That sets bias and coverage. The ranking uses M in each year and age."
    return constant


def _fixed_truth(subject: Subject) -> str:
    summary, opening = subject.summary, "Every estimator is scored on the same true M"
    values = summary["truth"].isel(estimator=0).to_numpy()
    levels = list(dict.fromkeys(f"{value:.3g}" for value in sorted(values)))
    size = " or ".join(levels) if len(levels) <= 2 else span(levels[0], levels[-1])
    size += " per year, by scenario" if len(levels) > 1 else " per year"
    scored = summary["truth_at_age"].isel(estimator=0).notnull()
    ages = summary["age"].to_numpy()
    if not scored.all():
        covered = "each scenario's scored ages"
    else:
        first, last = f"{ages[0]:.3g}", f"{ages[-1]:.3g}"
        covered = f"age {first}" if len(ages) == 1 else f"ages {first} to {last}"
    if not subject.truth_varies_with_age:
        return f"{opening}, that of {covered}: {size}."
    return f"{opening}, the mean over {covered}, {_weighted(subject)}: {size}."


def _weighted(subject: Subject) -> str:
    weightings = {
        scenario["truth"]["weighting"] for scenario in subject.study["scenarios"].values()
    }
    if len(weightings) > 1 or "drawn" in weightings:
        return "weighted as the scenario says"
    return "weighted by abundance" if "abundance" in weightings else "all counting alike"


def _drawn_truth(subject: Subject) -> str:
    draws = subject.results.draws
    first, last = draws["first_scored_age"], draws["last_scored_age"]
    if first.nunique() > 1 or last.nunique() > 1:
        covered = "its own scored ages"
    elif first[0] == last[0]:
        covered = f"age {first[0]:g}"
    else:
        covered = f"ages {first[0]:g} to {last[0]:g}"
    meaning = f"that of {covered}"
    if subject.truth_varies_with_age:
        meaning = f"the mean over {covered}, {_weighted(subject)}"
    low, middle, high = (f"{value:.3g}" for value in draws["truth"].quantile([0.05, 0.5, 0.95]))
    size = f"Its median is {middle} per year"
    if low != high:
        size += f", and 90% of the stocks are between {low} and {high}"
    return f"Every estimator is scored on each stock's true M, {meaning}. {size}."


def error_in_words(subject: Subject) -> str:
    """Define the error that estimators are ranked by."""
    if subject.is_drawn:
        return _log_error_in_words(subject)
    over = "ages and replicates" if subject.age_matters else "replicates"
    if subject.is_by_year:
        over = "years, ages and replicates"
    text = f"root mean square of estimate / true M - 1, over {over}."
    if subject.rows["n_failed"].any():
        text += (
            " In the ranking alone, a failed replicate counts as an error of 100%, or as the "
            "estimator's usual error if that is larger."
        )
    return text


def _log_error_in_words(subject: Subject) -> str:
    over = "ages and stocks" if subject.age_matters else "stocks"
    if subject.is_by_year:
        over = "years, ages and stocks"
    text = f"root mean square of ln(estimate / true M), over {over}. Twice and half count alike."
    if subject.rows["n_failed"].any():
        text += (
            " In a ranking, a failure counts as a log error of 1, or as the estimator's usual "
            "error if that is larger."
        )
    return text


#: What the other columns of a drawn study's ranking mean.
LOG_TERMS = {
    "Typical factor": "is exp(log error). At 1.5, roughly two estimates in three are between the "
    "true M divided by 1.5 and the true M times 1.5.",
    "Log bias": "is the mean of ln(estimate / true M): +0.1 is about 10% high, and -0.69 is half.",
}


def ranking_terms(subject: Subject) -> dict[str, str]:
    """Say what the headings and marks of the ranked table mean."""
    terms = {
        subject.error_name.capitalize(): f"is the {error_in_words(subject)}",
        "MCSE": "is the Monte Carlo standard error: how far a figure could move with other random "
        "numbers.",
        "CV": "is the spread of the errors, relative to the mean estimate.",
        "Coverage": "is how often a 95% interval held the true M.",
    }
    if subject.is_drawn:
        del terms["CV"]
        terms |= LOG_TERMS
    if subject.summary.sizes["scenario"] > 1:
        terms[f"{subject.scale.bias_heading}, coverage and rank"] = (
            "are ranges over the scenarios; the rest are means."
        )
    return terms | marks(subject)


def marks(subject: Subject) -> dict[str, str]:
    """Explain the marks that follow estimators' names, if any does."""
    terms = {}
    if (subject.summary["estimates"] == "Z").any():
        terms["(Z)"] = "estimates total mortality, and is scored here against M."
    flagged = subject.summary["flag"] != ""
    if flagged.any():
        only_in_some = (flagged.any("scenario") & ~flagged.all("scenario")).any()
        terms["*"] = f"gave{', in some scenario,' if only_in_some else ''} {SAME_VALUE}."
    return terms
