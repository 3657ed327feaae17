"""The sections that only a drawn study has, and those that it tells in its own way."""

import json
from collections.abc import Callable, Iterable, Iterator

import pandas as pd

from studies.output.blocks import Aside, Block, Bullets, Folded, Paragraph
from studies.output.wording import counted, listed
from studies.simulation.plots import drawn as figures
from studies.simulation.report import drawn_tables
from studies.simulation.report.scales import log_bias, log_size
from studies.simulation.report.scenarios import where_the_rest_are
from studies.simulation.report.subject import Subject
from studies.simulation.results import layout, oldest_age
from studies.simulation.results.bands import FEWEST_STOCKS, titled_draws
from studies.simulation.results.choices import AT_AGE, tells_of_m
from studies.simulation.results.ranking import MOST_FAILURES, TIED_WITHIN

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
    tables = list(drawn_tables.choice_tables(subject, scenario))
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
        if own := list(blocks(subject, name)):
            yield Folded(name, own, open=position == 0)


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
    for title, own in rows[bands > _MOST_BANDS].groupby("title", sort=False):
        yield Paragraph(f"“{title}” has {own['band'].nunique():,} values, too many to show here.")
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
    for _, own in rows.groupby("draw", sort=False):
        tables = list(drawn_tables.band_tables(subject, own))
        yield Folded(f"The numbers for “{own['title'].iloc[0]}”", tables)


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
        own = rows[(rows["estimator"] == name) & (rows["stocks"] >= FEWEST_STOCKS)]
        own = own.dropna(subset="log_bias_mcse")
        if own.empty:
            continue
        by_draw = own.groupby("draw")["log_bias"]
        bands = own[own["draw"] == (by_draw.max() - by_draw.min()).idxmax()].sort_values("log_bias")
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
            f"{oldest_age.REAL_COUNT} complete stocks of Then et al. (2015). Every other "
            "distribution and formula is a choice made for this study. "
        )
    else:
        text += "Any distributions and formulas are choices made for this study. "
    yield Paragraph(text + redraws_in_words(subject))
    alike: dict[str, list[str]] = {}
    for scenario, own in described.items():
        alike.setdefault(json.dumps(own), []).append(scenario)
    for position, scenarios in enumerate(list(alike.values())[:_MOST_DESIGNS]):
        named = drawn_tables.draw_table(subject, scenarios[0], named=True)
        formulas = drawn_tables.draw_table(subject, scenarios[0], named=False)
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
    return any(oldest_age.from_real_stocks(draw) for own in described for draw in own)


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
    yield drawn_tables.oldest_age_table(rows)
    light = rows[rows["kind"] == oldest_age.LIGHTLY_FISHED]
    which_ones = "lightly fished simulated stocks" if len(light) else "simulated stocks"
    yield Bullets(list(_differences(light if len(light) else rows, which_ones)))


def _differences(rows: pd.DataFrame, which_ones: str) -> Iterator[str]:
    """Say what follows from each figure that is clearly on one side of the real one."""
    yield (
        "The real stocks are mostly unfished or lightly fished, since that is where M can be "
        "measured. Fishing lowers the oldest age, and a larger sample raises it."
    )
    real = {"median": oldest_age.REAL_MEDIAN, "log_sd": oldest_age.REAL_LOG_SD}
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
