"""The tables and sections of a drawn study's report, in which errors are in logs."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from studies.output.blocks import Aside, Block, Bullets, Folded, Paragraph
from studies.output.display import TextTable, percent, with_mcse
from studies.output.wording import counted, listed, percent_span, span
from studies.simulation.design.from_file import ROW_DRAW
from studies.simulation.plots import drawn as figures
from studies.simulation.report.subject import (
    Subject,
    factor,
    log_bias,
    log_size,
    where_the_rest_are,
    written_span,
)
from studies.simulation.report.tables import as_text, flagged, ranking_title
from studies.simulation.results import drawn, layout
from studies.simulation.results.drawn import (
    ALL_STOCKS,
    AT_AGE,
    EVERYTHING,
    FEWEST_STOCKS,
    tells_of_m,
    titled_draws,
)
from studies.simulation.results.measures import mean, root, spread
from studies.simulation.results.ranking import MOST_FAILURES, TIED_WITHIN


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
            measures["estimator_target"].iloc[0],
            written_span(log_bias, bias[name]),
            written_span(log_size, error[name]),
            percent_span(measures["coverage_own"], digits=0),
            written_span(log_bias, measures["log_bias"]),
            written_span(log_size, measures["log_rmse"]),
            percent_span(measures["coverage"], digits=0),
        ]
        for name, measures in rows.groupby("estimator", sort=False)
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
    rows = [[str(data), *_choice(subject, ranking)] for data, ranking in by_data]
    yield TextTable("By the data in hand", ["You have", *headers], rows, left=(0, 1, 4))
    rows = []
    by_stock = table[~overall & (table["data"] == EVERYTHING)]
    for condition, bands in by_stock.groupby("condition", sort=False):
        for position, (band, ranking) in enumerate(bands.groupby("band", sort=False)):
            lead = ["" if position else str(condition), str(band), f"{ranking['stocks'].iloc[0]:,}"]
            rows.append([*lead, *_choice(subject, ranking)])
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
    if drawn.from_real_stocks(draw):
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
        drawn.ALL: "Simulated, all",
        drawn.LIGHTLY_FISHED: f"Simulated, F at most {drawn.LIGHTLY:g} M",
    }
    several = rows["scenario"].nunique() > 1
    real = (drawn.REAL_COUNT, drawn.REAL_MEDIAN, drawn.REAL_LOG_SD)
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


#: Past this many, scenarios are broken down by their draws only in the CSV files.
_MOST_SCENARIOS = 4
#: A draw with more bands than this, such as a list of names, is only in the CSV file.
_MOST_BANDS = 12
_MOST_DESIGNS = 12


def which(subject: Subject) -> Iterator[Block]:
    """Say which estimator to use when."""
    if not subject.is_drawn or subject.ranking["ranked"].sum() < 2:
        return
    yield Paragraph(
        "Each row ranks the estimators afresh: those that the data allow, on the stocks that fit. "
        f"Estimators within {TIED_WITHIN:g} paired Monte Carlo errors of the leader are tied, as "
        "are those that its failures might put ahead of it. The error shown is the leader's. One "
        f"that failed in over {MOST_FAILURES:.0%} of those stocks is not offered. A lead can be "
        "clear and still be too small to matter, so look at the next one's factor too. Read "
        "the caveats before relying on a row. "
        f"{layout.WHICH_TO_USE} has every estimator, for each kind of data in each kind of stock."
    )
    yield from _each_scenario(subject, _choices, layout.WHICH_TO_USE)
    if (subject.summary["estimates"] == "Z").any():
        meaning = (
            "estimates total mortality, which includes fishing, and is scored here against M. It "
            "can come close to M by falling short of Z: see its error against its own target."
        )
        yield Aside({"(Z)": meaning})


def _choices(subject: Subject, scenario: str) -> Iterator[Block]:
    tables = list(choice_tables(subject, scenario))
    yield from tables
    draws, terms = subject.results.draws, {}
    if len(tables) > 1:
        terms["Bands"] = (
            f"include their lower end. One of under {FEWEST_STOCKS} stocks is left out."
        )
    truth = draws.loc[draws["scenario"] == scenario, "truth"]
    titled = titled_draws(subject.summary, draws, scenario)
    if telling := [f"“{draw.title}”" for draw in titled if tells_of_m(draw, truth)]:
        terms["Not used to choose:"] = (
            f"{listed(telling)}. To sort stocks by what goes with the true M can give the answer "
            "away. The next section shows the errors in those bands too."
        )
    if terms:
        yield Aside(terms)


def _each_scenario(
    subject: Subject, blocks: Callable[[Subject, str], Iterable[Block]], file: str
) -> Iterator[Block]:
    """Give a lone scenario's blocks as they are, and fold those of several under their names."""
    scenarios = subject.summary["scenario"].to_numpy().tolist()
    if len(scenarios) == 1:
        yield from blocks(subject, scenarios[0])
        return
    yield from where_the_rest_are(len(scenarios), file, _MOST_SCENARIOS)
    for position, name in enumerate(scenarios[:_MOST_SCENARIOS]):
        if made := list(blocks(subject, name)):
            yield Folded(name, made, open=position == 0)


def where(subject: Subject) -> Iterator[Block]:
    """Show each estimator's errors against each titled draw."""
    if not subject.is_drawn or not subject.rows["n_ok"].any():
        return
    if subject.results.errors_by_draw.empty:
        yield Paragraph("Give a draw a title to see each estimator's errors against it here.")
        return
    yield Paragraph(
        "The stocks are sorted into bands by one draw at a time, and a band includes its lower "
        "end. The other draws still vary within it, and some go together, so a trend shows where "
        f"an estimator fails and not always why. {layout.ERRORS_BY_DRAW} has the numbers."
    )
    yield from _each_scenario(subject, _by_draw, layout.ERRORS_BY_DRAW)


def _by_draw(subject: Subject, scenario: str) -> Iterator[Block]:
    rows = subject.results.errors_by_draw
    rows = rows[rows["scenario"] == scenario]
    bands = rows.groupby("draw")["band"].transform("nunique")
    for title, of_draw in rows[bands > _MOST_BANDS].groupby("title", sort=False):
        yield Paragraph(
            f"“{title}” has {of_draw['band'].nunique():,} values, too many to show here."
        )
    if (bands == 1).any():
        yield Paragraph(f"A number is cut into bands only with {2 * FEWEST_STOCKS} stocks or more.")
    rows = rows[bands.between(2, _MOST_BANDS)]
    if rows.empty:
        return
    leaders = _leaders(subject, scenario)
    if sentences := list(_trends(subject, rows, leaders)):
        yield Bullets(sentences)
    ranked = subject.ranking["estimator"].tolist()
    first_page = figures.PAGES_EACH * subject.summary.get_index("scenario").tolist().index(scenario)
    yield from figures.leaders_by_draw(rows, {n: subject.names[n] for n in leaders}, first_page)
    yield from figures.grids_by_draw(rows, {n: subject.names[n] for n in ranked}, first_page)
    for _, of_draw in rows.groupby("draw", sort=False):
        tables = list(band_tables(subject, of_draw))
        yield Folded(f"The numbers for “{of_draw['title'].iloc[0]}”", tables)


def _leaders(subject: Subject, scenario: str) -> list[str]:
    """Choose a few estimators to follow: all if they are few, or the best for each kind of data."""
    table = subject.results.which_to_use
    table = table[(table["scenario"] == scenario) & (table["band"] == "")]
    everyone = table.loc[table["log_error"].notna(), "estimator"].unique().tolist()
    by_data = table[table["ranked"] & (table["data"] != AT_AGE)]
    best = by_data.drop_duplicates("data")["estimator"].unique().tolist()
    if len(everyone) > figures.MOST_LINES and len(best) > 2:
        everyone = [name for name in everyone if name in best]
    return list(everyone[: figures.MOST_LINES])


def _trends(subject: Subject, rows: pd.DataFrame, leaders: list[str]) -> Iterator[str]:
    """Say which draw moves each estimator's bias most, if any does by more than chance would."""
    for name in leaders:
        series = rows[(rows["estimator"] == name) & (rows["stocks"] >= FEWEST_STOCKS)]
        series = series.dropna(subset="log_bias_mcse")
        if series.empty:
            continue
        by_draw = series.groupby("draw")["log_bias"]
        bands = series[series["draw"] == (by_draw.max() - by_draw.min()).idxmax()].sort_values(
            "log_bias"
        )
        low, high = bands.iloc[0], bands.iloc[-1]
        # Four errors, since these are the two furthest apart of many bands.
        chance = 4 * (low["log_bias_mcse"] ** 2 + high["log_bias_mcse"] ** 2) ** 0.5
        if high["log_bias"] - low["log_bias"] > chance + 1e-9:
            yield (
                f"{subject.names[name]}: its log bias goes most with “{low['title']}”, from "
                f"{log_bias(low['log_bias'])} ({low['band']}) to {log_bias(high['log_bias'])} "
                f"({high['band']}). Its log error in those bands is {log_size(low['log_error'])} "
                f"and {log_size(high['log_error'])}."
            )


def stocks(subject: Subject) -> Iterator[Block]:
    """Say how the stocks were drawn, and how many were drawn again."""
    described = subject.study["draws"]
    text = "Each replicate draws a stock of its own. "
    if uses_real_stocks(subject):
        text += (
            "The draws marked “Real stocks” have the means, spreads and correlations of the "
            f"{drawn.REAL_COUNT} complete stocks of Then et al. (2015). Every other "
            "distribution and formula is a choice made for this study. "
        )
    else:
        text += "Any distributions and formulas are choices made for this study. "
    yield Paragraph(text + redraws_in_words(subject))
    alike: dict[str, list[str]] = {}
    for scenario, its_draws in described.items():
        alike.setdefault(json.dumps(its_draws), []).append(scenario)
    for position, scenarios in enumerate(list(alike.values())[:_MOST_DESIGNS]):
        named = draw_table(subject, scenarios[0], named=True)
        formulas = draw_table(subject, scenarios[0], named=False)
        blocks: list[Block] = [named] if named.rows else []
        if formulas.rows:
            blocks.append(Folded("The settings that are worked out from the draws", [formulas]))
        if len(alike) == 1:
            yield from blocks
        elif blocks:
            title = f"The draws in {listed(f'“{name}”' for name in scenarios)}"
            yield Folded(title, blocks, open=position == 0)
    if len(alike) > _MOST_DESIGNS:
        yield Paragraph(f"The draws of the other scenarios are in {layout.DRAWS}.")


def uses_real_stocks(subject: Subject) -> bool:
    """Say whether any scenario draws its life histories as they are found in real stocks."""
    described = subject.study.get("draws", {}).values()
    return any(drawn.from_real_stocks(draw) for draws in described for draw in draws)


def redraws_in_words(subject: Subject) -> str:
    """Say in how many replicates the first stock drawn could not be simulated."""
    redraws = subject.results.draws["redraws"]
    if not redraws.any():
        return "No stock had to be drawn again."
    return (
        f"In {(redraws > 0).sum():,} of {counted(len(redraws), 'replicate')} the first stock drawn "
        "could not be simulated and was drawn again, so such stocks are missing from the results."
    )


def beside_real_stocks(subject: Subject) -> Iterator[Block]:
    """Set M times the oldest age beside that of real stocks, and say what a difference means."""
    if not subject.is_drawn or (rows := subject.results.m_times_tmax).empty:
        return
    yield Paragraph(
        "The oldest age is simulated, not drawn, so it is a check on the simulation. Estimators "
        "from longevity take M times that age to be about the same in every stock. Nothing was "
        "adjusted to bring these figures together."
    )
    yield oldest_age_table(rows)
    light = rows[rows["kind"] == drawn.LIGHTLY_FISHED]
    which_ones = "lightly fished simulated stocks" if len(light) else "simulated stocks"
    yield Bullets(list(_differences(light if len(light) else rows, which_ones)))


def _differences(rows: pd.DataFrame, which_ones: str) -> Iterator[str]:
    """Say what follows from each figure that is clearly on one side of the real one."""
    yield (
        "The real stocks are mostly unfished or lightly fished, since that is where M can be "
        "measured. Fishing lowers the oldest age, and a larger sample raises it."
    )
    real = {"median": drawn.REAL_MEDIAN, "log_sd": drawn.REAL_LOG_SD}
    gaps = {name: (rows[name] - value) / rows[f"{name}_mcse"] for name, value in real.items()}
    if (gaps["median"] > TIED_WITHIN).all():
        yield (
            f"For their M, {which_ones} show older fish than real ones. Real samples may be "
            "smaller, real fish may senesce or be aged too young, and a measured M may include "
            "some fishing. Estimators from longevity therefore run lower here than on real stocks, "
            "which offsets some of the bias that fishing gives them."
        )
    elif (gaps["median"] < -TIED_WITHIN).all():
        yield (
            f"For their M, {which_ones} show younger fish than real ones, so estimators from "
            "longevity run higher here than on real stocks."
        )
    if (gaps["log_sd"] < -TIED_WITHIN).all():
        yield (
            f"The {which_ones} vary less than real ones. The real scatter includes errors in the "
            "measured M, and faults that are not simulated. So estimators from longevity may err "
            "more in practice than they do here."
        )
    elif (gaps["log_sd"] > TIED_WITHIN).all():
        yield (
            f"The {which_ones} vary more than real ones, so estimators from longevity may look "
            "worse here than they are."
        )
