"""A study's findings over all its estimators, and its caveats, in sentences made from results."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from studies.output.display import percent
from studies.output.wording import counted, in_scenarios, listed
from studies.simulation.report.subject import Subject
from studies.simulation.report.subject import factor as typical_factor
from studies.simulation.results.comparisons import SMALL_BIAS, covers_too_seldom
from studies.simulation.results.layout import mixture_caveat
from studies.simulation.results.ranking import MOST_FAILURES, TIED_WITHIN
from studies.simulation.results.results import capped_ages

_TOO_OFTEN = f"in over {MOST_FAILURES:.0%} of the replicates of a scenario"


def findings(subject: Subject) -> list[str]:
    """Say who leads, and what stands out in bias, coverage and failures."""
    ranked = subject.ranking.loc[subject.ranking["ranked"], "estimator"]
    rows = subject.rows
    of_m = rows[rows["estimator"].isin(ranked) & (rows["estimates"] == "M")]
    sentences = [*standings(subject, subject.names), *_winners_by_scenario(subject)]
    if len(of_m):
        sentences += [*_bias(subject, of_m), *_factors(subject, of_m), *_coverage(subject, of_m)]
    return [*sentences, *_failures(subject)]


def standings(subject: Subject, names: Mapping[str, str]) -> Iterator[str]:
    """Say who came first or tied for it, and who is not ranked; or why there is no winner."""
    table = subject.ranking.assign(name=subject.ranking["estimator"].map(names))
    ranked, unranked = table[table["ranked"]], table[~table["ranked"]]
    if ranked.empty:
        if subject.rows["n_ok"].any():
            worst = listed(f"“{name}”" for name in table["worst_scenario"].unique())
            reason = f"Every estimator failed {_TOO_OFTEN}, and most often in {worst}."
        else:
            reason = "No estimator gave an estimate in any replicate."
        yield f"There is no winner. {reason} {_commonest_cause(subject, unranked)}"
        return
    yield _leaders(subject, ranked, among=" of those ranked" if len(unranked) else "")
    if len(unranked):
        yield (
            f"Not ranked, for failing {_TOO_OFTEN}: {listed(unranked['name'])}. "
            f"{_commonest_cause(subject, unranked)}"
        )


def _leaders(subject: Subject, ranked: pd.DataFrame, among: str) -> str:
    first, tied = ranked.iloc[0], ranked[ranked["tied"]]
    scenarios = subject.summary.sizes["scenario"]
    over = f", averaged over the {scenarios} scenarios" if scenarios > 1 else ""
    size = subject.scale.error(first["error"])
    if subject.is_drawn:
        size += f" (a typical factor of {typical_factor(first['error'])})"
    error = f"{subject.error_name} was {size}{over}"
    if len(ranked) == 1:
        alone = " is the only estimator ranked:" if among else ":"
        return f"{first['name']}{alone} its {error}."
    failed = ""
    if first["n_failed"]:
        replicates = counted(int(first["n_ok"] + first["n_failed"]), "replicate")
        failed = f" It failed in {first['n_failed']:,} of {replicates}, where its error is unknown."
    if (tied["behind"] > TIED_WITHIN * tied["behind_mcse"] + 1e-12).any():
        worst = subject.scale.error(first["worst_case_error"])
        return (
            f"No estimator is clearly closest to the true M{among}. {first['name']} leads: its "
            f"{error}.{failed} At the worst errors that others made there, it would have "
            f"{worst}, so it is tied with {listed(tied['name'][1:])}."
        )
    if len(tied) > 1:
        return (
            f"{listed(tied['name'])} are tied for closest to the true M{among}, being within two "
            f"paired Monte Carlo errors of the leader. The smallest {error}."
        )
    return f"{first['name']} came closest to the true M{among}: its {error}.{failed}"


def _commonest_cause(subject: Subject, estimators: pd.DataFrame) -> str:
    failures = subject.results.failures
    causes = failures[
        (failures["status"] != "caution") & failures["estimator"].isin(estimators["estimator"])
    ]
    if causes.empty:
        return ""
    counts = causes.groupby(causes["reason"].where(causes["reason"] != "", causes["status"]))[
        "count"
    ].sum()
    share = f"{counts.max():,} of {counted(int(counts.sum()), 'failure')}"
    return f"The commonest cause was “{counts.idxmax()}” ({share})."


def _winners_by_scenario(subject: Subject) -> Iterator[str]:
    rows, scenarios = subject.rows, subject.summary.sizes["scenario"]
    if scenarios == 1 or subject.ranking["ranked"].sum() < 2:
        return
    first = rows[(rows["rank"] == 1) & (rows["failure_rate"] <= MOST_FAILURES)]
    wins = first["estimator"].map(subject.names).value_counts()
    if len(wins) == 1:
        yield f"{wins.index[0]} had the smallest error{in_scenarios(scenarios, scenarios)}."
    else:
        counts = listed(f"{name} in {count}" for name, count in wins.items())
        yield f"Scenario by scenario, the smallest error, however narrowly, came from {counts}."


def _bias(subject: Subject, rows: pd.DataFrame) -> Iterator[str]:
    """Name the estimators whose bias is small, unless the study has its own questions for that."""
    if subject.comparisons:
        return
    scale, scenarios = subject.scale, subject.summary.sizes["scenario"]
    size = rows[scale.bias_column].abs()
    limit = np.log1p(SMALL_BIAS) if subject.is_drawn else SMALL_BIAS
    largest = size.groupby(rows["estimator"].map(subject.names), sort=False).max()
    small = listed(largest[largest < limit].index) or "No ranked estimator of M"
    worst = rows.iloc[int(size.argmax())]
    where = f" in “{worst['scenario']}”" if scenarios > 1 else ""
    text = (
        f"{small} had a bias under {SMALL_BIAS:.0%}{in_scenarios(scenarios, scenarios)}. The "
        f"largest {scale.bias_word} of a ranked one was {scale.bias(worst[scale.bias_column])}, "
        f"from {subject.names[worst['estimator']]}{where}."
    )
    if subject.is_drawn:
        text += " Errors in different stocks cancel in a bias, so a small one is not accuracy."
    yield text


def _factors(subject: Subject, rows: pd.DataFrame) -> Iterator[str]:
    """Say, for each factor, whose bias it moves most."""
    scale = subject.scale
    for factor in subject.factors:
        if len(factor.levels) == 1:
            continue
        level = rows["scenario"].map(subject.levels[factor.name])
        means = rows.groupby(["estimator", level])[scale.bias_column].mean().unstack()
        by_level = means.iloc[int((means.max(axis=1) - means.min(axis=1)).argmax())]
        low, high = (scale.bias(bias) for bias in (by_level.min(), by_level.max()))
        if low != high:
            yield (
                f"“{factor.title}” made most difference to the mean {scale.bias_word} of "
                f"{subject.names[str(by_level.name)]}: {low} at “{by_level.idxmin()}”, and "
                f"{high} at “{by_level.idxmax()}”."
            )


def _coverage(subject: Subject, rows: pd.DataFrame) -> Iterator[str]:
    if rows["coverage"].isna().all():
        return
    short, scenarios = rows[covers_too_seldom(rows)], subject.summary.sizes["scenario"]
    if short.empty:
        yield (
            "No ranked estimator of M had a 95% interval that fell short of its coverage by over "
            "three Monte Carlo errors. Estimators of Z are left out of this."
        )
        return
    parts = (
        f"{subject.names[str(name)]}{in_scenarios(len(measures), scenarios)} "
        f"(down to {percent(measures['coverage'].min(), digits=0)})"
        for name, measures in short.groupby("estimator", sort=False)
    )
    yield f"95% intervals covered the true M too seldom for {listed(parts)}."


def _failures(subject: Subject) -> Iterator[str]:
    table = subject.ranking.assign(name=subject.ranking["estimator"].map(subject.names))
    failed = table[table["n_failed"] > 0].sort_values("n_failed", ascending=False)
    if failed.empty:
        yield "No estimate failed."
    else:
        counts = listed(f"{row.name} ({row.n_failed:,})" for row in failed.itertuples())
        total = counted(int(failed["n_failed"].sum()), "estimate")
        yield f"{total} failed, which bias, spread and coverage leave out: {counts}."
    if len(flagged := table[table["flag"] != ""]):
        yield f"In some scenario, {listed(flagged['name'])} gave {flagged['flag'].iloc[0]}."


def caveats(subject: Subject) -> Iterator[str]:
    """Yield each caveat that bears on the study."""
    simulated = "a tagging programme" if subject.tags_only else "a stock"
    if subject.is_drawn:
        yield (
            "These results are averages over the stocks that were drawn, and depend on how common "
            "each kind was made. An estimator that leads on average may be poor for one stock."
        )
    else:
        yield f"These results hold for {simulated} like the one simulated, and may not for others."
    if subject.uses_life_history:
        yield (
            "A life-history estimator's bias depends on the relation between M, growth and "
            "maturity that the scenario assumes. One that does well may only share it."
        )
        covering = "have no reason to cover 95% here"
        if subject.is_drawn:
            covering = "cover 95% here only if the drawn stocks vary as those species did"
        yield (
            "The intervals of life-history estimators are published prediction intervals across "
            f"species. They do not describe sampling error, and {covering}."
        )
    if capped := capped_ages(subject.results):
        yield f"In {capped}."
    yield from too_few_replicates(subject)
    if migration := subject.summary.attrs.get("migration_note"):
        yield str(migration)
    if mixture := mixture_caveat(subject.summary.attrs):
        yield mixture
    yield from subject.study["caveats"]


def too_few_replicates(subject: Subject) -> Iterator[str]:
    """Yield the caveat of a small study, if this is one."""
    if subject.study["replicates"] < 100:
        yield (
            "With under 100 replicates, the Monte Carlo errors are themselves rough, and so are "
            "the verdicts that rest on them."
        )
