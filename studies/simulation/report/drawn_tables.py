"""The tables of a drawn study, whose errors are in logs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from studies.output.display import TextTable, percent, with_mcse
from studies.output.wording import listed, percent_span, span
from studies.simulation.design.stock_files import ROW_DRAW
from studies.simulation.report.scales import factor, log_bias, log_size, written_span
from studies.simulation.report.settings import as_text
from studies.simulation.report.subject import Subject
from studies.simulation.report.tables import flagged, ranking_title
from studies.simulation.results import layout, oldest_age
from studies.simulation.results.choices import ALL_STOCKS, EVERYTHING
from studies.simulation.results.measures import mean, root, spread


def ranked_table(subject: Subject, names: Mapping[str, str]) -> TextTable:
    """Rank the estimators under these names. With one scenario, bias has its Monte Carlo error."""
    table: Any = subject.ranking
    several = subject.summary.sizes["scenario"] > 1
    bias_mcse = subject.summary["log_bias_mcse"].isel(scenario=0).to_series()
    rows = []
    for place, row in enumerate(table.itertuples(), 1):
        bias = span(log_bias(row.least_log_bias), log_bias(row.most_log_bias))
        cells = [
            str(place) if row.ranked else "-",
            flagged(names[row.estimator], row.flag),
            log_size(row.error, row.error_mcse),
            factor(row.error),
            bias if several else log_bias(row.least_log_bias, bias_mcse[row.estimator]),
            span(percent(row.least_coverage, digits=0), percent(row.most_coverage, digits=0)),
        ]
        if several:
            cells.append(span(str(row.best_rank), str(row.worst_rank)))
        rows.append([*cells, _rate(row.failure_rate)])
    headers = ["", "Estimator", "Log error (MCSE)", "Typical factor"]
    headers += ["Log bias", "Coverage", "Rank"] if several else ["Log bias (MCSE)", "Coverage"]
    return TextTable(ranking_title(subject), [*headers, "Failed"], rows, left=(1,))


def _rate(failure_rate: float) -> str:
    """Write a rate of failure so that a rare one is not taken for none."""
    return "<0.1%" if 0 < failure_rate < 0.001 else percent(failure_rate)


def performance_table(subject: Subject, scenario: str) -> TextTable:
    """Lay out one scenario's measures, over the stocks for which each estimator gave a value."""
    log_sd = spread(_log_errors(subject, scenario, "truth"))
    rows = subject.rows[subject.rows["scenario"] == scenario]
    rows = rows.assign(log_sd=log_sd.value, log_sd_mcse=log_sd.mcse)
    ranked: Any = rows.sort_values("rank", kind="stable")
    cells = [
        [
            flagged(subject.names[row.estimator], row.flag),
            log_size(row.at_age_log_error, row.at_age_log_error_mcse),
            log_bias(row.log_bias, row.log_bias_mcse),
            log_size(row.log_sd, row.log_sd_mcse),
            percent(row.median_relative_error, row.median_relative_error_mcse, signed=True),
            percent(row.coverage, row.coverage_mcse),
            f"{row.n_failed:,}",
        ]
        for row in ranked.itertuples()
    ]
    headers = ["Estimator", "Log error", "Log bias", "Log SD", "Median relative error", "Coverage"]
    title = "Bias and precision without the failures, with Monte Carlo errors in brackets"
    return TextTable(title, [*headers, "Failed"], cells)


def _log_errors(subject: Subject, scenario: str, truth: str) -> Any:
    """Read ``ln(estimate / truth)`` by replicate and estimator."""
    position = subject.summary.get_index("scenario").get_loc(scenario)
    part = subject.results.variables("estimate", truth, scenario=position)
    with np.errstate(divide="ignore"):
        return np.log((part["estimate"] / part[truth]).to_numpy()).T


def paired_table(subject: Subject, paired: pd.DataFrame) -> TextTable:
    """Lay out one scenario's paired differences from one reference."""
    pairs: Any = paired
    cells = [
        [
            subject.names[row.estimator],
            log_bias(row.absolute_log_error_difference, row.absolute_log_error_difference_mcse),
            f"{row.n_pairs:,}",
        ]
        for row in pairs.itertuples()
    ]
    title = f"Paired differences from {subject.names[paired['reference'].iloc[0]]}"
    return TextTable(title, ["Estimator", "In absolute log error", "Pairs"], cells)


def own_target_summary(subject: Subject, rows: pd.DataFrame) -> TextTable:
    """Set each estimator's range against its own target beside its range against the true M."""
    ids, scenarios = subject.summary.get_index("estimator"), rows["scenario"].unique()
    biases, errors = [], []
    for scenario in scenarios:
        against_own = _log_errors(subject, scenario, "truth_own")
        biases.append(mean(against_own).value)
        errors.append(root(mean(against_own**2)).value)
    bias, error = pd.DataFrame(biases, columns=ids), pd.DataFrame(errors, columns=ids)
    cells = [
        [
            subject.names[str(name)],
            own["estimator_target"].iloc[0],
            written_span(log_bias, bias[name]),
            written_span(log_size, error[name]),
            percent_span(own["coverage_own"], digits=0),
            written_span(log_bias, own["log_bias"]),
            written_span(log_size, own["log_rmse"]),
            percent_span(own["coverage"], digits=0),
        ]
        for name, own in rows.groupby("estimator", sort=False)
    ]
    headers = ["Estimator", "Its own target", *["Log bias", "Log RMSE", "Coverage"] * 2]
    groups = ["", "", *["Against its own target"] * 3, *["Against the true M"] * 3]
    return TextTable("", headers, cells, groups, left=(0, 1))


def choice_tables(subject: Subject, scenario: str) -> Iterator[TextTable]:
    """Say which estimator to use: by the data in hand, and then by the kind of stock."""
    table = subject.results.which_to_use
    table = table[table["scenario"] == scenario]
    headers = ["Use", "Log error (MCSE)", "Typical factor", "Next, and its factor"]
    overall = table["condition"] == ALL_STOCKS
    by_data = table[overall].groupby("data", sort=False)
    rows = [[str(data), *_choice(subject, own)] for data, own in by_data]
    yield TextTable("By the data in hand", ["You have", *headers], rows, left=(0, 1, 4))
    rows = []
    by_stock = table[~overall & (table["data"] == EVERYTHING)]
    for condition, bands in by_stock.groupby("condition", sort=False):
        for position, (band, own) in enumerate(bands.groupby("band", sort=False)):
            lead = ["" if position else str(condition), str(band), f"{own['stocks'].iloc[0]:,}"]
            rows.append([*lead, *_choice(subject, own)])
    if rows:
        title = "By the kind of stock and sample, with all the data"
        yield TextTable(title, ["Condition", "", "Stocks", *headers], rows, left=(0, 3, 6))


def _choice(subject: Subject, rows: pd.DataFrame) -> list[str]:
    """Name the leader with any that are tied with it, and the best of the rest."""
    tied, rest = rows[rows["tied"]], rows[rows["ranked"] & ~rows["tied"]]
    if tied.empty:
        return ["None: all fail too often", "-", "-", "-"]
    names, first = listed(tied["estimator"].map(subject.names), most=4), tied.iloc[0]
    following = "-"
    if len(rest):
        second = rest.iloc[0]
        following = f"{subject.names[second['estimator']]}: {factor(second['log_error'])}"
    return [
        names if len(tied) == 1 else f"A tie: {names}",
        log_size(first["log_error"], first["log_error_mcse"]),
        factor(first["log_error"]),
        following,
    ]


def band_tables(subject: Subject, rows: pd.DataFrame) -> Iterator[TextTable]:
    """Lay out each measure by estimator and band, from one draw's rows of ``errors_by_draw``."""
    writers = {
        "log_error": ("Log error", log_size),
        "log_bias": ("Log bias", log_bias),
        "log_sd": ("Log SD", log_size),
        "failure_rate": ("Failed", percent),
    }
    bands = rows.drop_duplicates("band")
    headers = [f"{b} (n = {n:,})" for b, n in zip(bands["band"], bands["stocks"], strict=True)]
    by_id = dict(iter(rows.groupby("estimator")))
    for column, (title, write) in writers.items():
        cells = [
            [subject.names[name], *map(write, by_id[name][column], by_id[name][f"{column}_mcse"])]
            for name in subject.ranking["estimator"]
        ]
        yield TextTable(f"{title} (MCSE)", ["Estimator", *headers], cells)


def draw_table(subject: Subject, scenario: str, named: bool) -> TextTable:
    """Say how each thing was drawn and what came of it: the named draws, or else the settings."""
    draws = subject.results.draws
    draws = draws[draws["scenario"] == scenario]
    rows = []
    for draw in subject.study["draws"].get(scenario, []):
        column = layout.draw_variable(draw["name"])
        if named != (column in draws):
            continue
        name = f"{draw['name']}, “{draw['title']}”" if draw["title"] else draw["name"]
        row = [name, as_text(draw["how"])]
        if named:
            row.append(_origin(draw))
            row.append(_as_drawn(draws[column]))
        rows.append(row)
    headers = ["Draw", "How", "Source", "As drawn: median (5% to 95%)"]
    return TextTable("", headers if named else ["Setting", "Formula"], rows, left=range(4))


def _origin(draw: dict[str, str]) -> str:
    if oldest_age.from_real_stocks(draw):
        return "Real stocks"
    return "A table of stocks" if draw["name"] == ROW_DRAW else "Chosen"


def _as_drawn(values: pd.Series) -> str:
    if not pd.api.types.is_numeric_dtype(values):
        shares = values[values != ""].value_counts(normalize=True)
        if len(shares) > 6:
            return f"{len(shares):,} different ones"
        return "; ".join(f"{word} {share:.0%}" for word, share in shares.items())
    if values.isna().all():
        return "-"
    low, middle, high = (f"{float(f'{x:.3g}'):,g}" for x in values.quantile([0.05, 0.5, 0.95]))
    return middle if low == high else f"{middle} ({low} to {high})"


def oldest_age_table(rows: pd.DataFrame) -> TextTable:
    """Set simulated M times tmax beside the real figure."""
    kinds = {
        oldest_age.ALL: "Simulated, all",
        oldest_age.LIGHTLY_FISHED: f"Simulated, F at most {oldest_age.LIGHTLY:g} M",
    }
    several = rows["scenario"].nunique() > 1
    real = (oldest_age.REAL_COUNT, oldest_age.REAL_MEDIAN, oldest_age.REAL_LOG_SD)
    cells = [["Real (Then et al. 2015)", *map(str, real)]]
    cells += [
        [
            f"{kinds[row['kind']]}: {row['scenario']}" if several else kinds[row["kind"]],
            f"{row['stocks']:,}",
            with_mcse(row["median"], row["median_mcse"], 2),
            with_mcse(row["log_sd"], row["log_sd_mcse"], 3),
        ]
        for row in rows.to_dict("records")
    ]
    headers = ["Stocks", "Number", "Median (MCSE)", "Log SD (MCSE)"]
    return TextTable("M times the oldest age seen", headers, cells)
