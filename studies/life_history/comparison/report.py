"""The report of a comparison: its tables to read, its messages, and its files."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from estimators.life_history.schedules import are_whole
from estimators.results import Status, joined
from studies.io.groups import title_of
from studies.life_history.comparison.results import Comparison, parts_of
from studies.life_history.report import (
    about_input_error,
    group_tables,
    page_sections,
    reason_messages,
    reason_tables,
    reasons_of,
)
from studies.life_history.settings import F_PER_YR, RECRUIT_AGE
from studies.life_history.stock_groups import Block, with_status
from studies.output import blocks as layout
from studies.output import display
from studies.output.display import TextTable, from_frame, starred
from studies.output.report import Report
from studies.output.tables import LazyTables, stacked

#: Past this many stocks, their estimates are left to the CSV form.
_MOST_STOCKS = 40
_MOST_COLUMNS = 12
_CAUTION = Status.CAUTION.words
_INTERVALS = {
    "lower": "published lower",
    "upper": "published upper",
    "input_lower": "input error lower",
    "input_upper": "input error upper",
    "total_lower": "both lower",
    "total_upper": "both upper",
    "draws_failed": "share of draws out of range",
}
_ASSUMPTIONS = (
    "An estimator that was fitted across many stocks gives the M that is typical of stocks with "
    "these inputs, from which any one stock may be far.",
    "Estimators that use the same inputs share their errors, so agreement among them is not "
    "independent evidence, and their spread is not an interval for M.",
    "A published interval is a 95% prediction interval. An estimate of Z includes fishing.",
)


def comparison_report(
    comparison: Comparison,
    f: float = F_PER_YR,
    recruit_age: int = RECRUIT_AGE,
    only_scores: bool = False,
) -> Report:
    """Report the estimates, or only their scores. ``f`` and ``recruit_age`` are for a figure."""
    estimates, stocks = comparison.estimates, comparison.stocks
    table = comparison.scores if only_scores else estimates
    by = ["estimator", "stock" if len(stocks.names) > 1 else "age"]
    assumptions = [*_ASSUMPTIONS, *about_input_error(stocks, estimates)]

    def tables() -> dict[str, pd.DataFrame]:
        made = {"scores": comparison.scores, "table2": _table2_frame(comparison)}
        return {"estimates": estimates} | {name: rows for name, rows in made.items() if len(rows)}

    def figures() -> Iterator[layout.Block]:
        from studies.life_history.comparison.plots import comparison_figures

        yield from comparison_figures(comparison, f, recruit_age)

    return Report(
        "Estimates of M",
        table,
        LazyTables(tables),
        reason_messages([Block({}, table)], by),
        result=comparison,
        name="compare",
        statuses=list(table["status"].unique()),
        summary=lambda: _score_tables(comparison) if only_scores else _summary(comparison),
        sections=lambda: page_sections(figures(), stocks, comparison.estimators, assumptions),
        files=lambda folder: _table2_files(comparison),
    )


def table2_blocks(comparison: Comparison, most: int, at_age_only: bool = False) -> list[TextTable]:
    """Lay out the first stock's M by age, in blocks of up to ``most`` estimators."""
    rows = comparison.estimates
    if at_age_only:
        rows = rows[rows["age"].notna()]
    kept = set(rows["estimator"])
    groups = {name: group for name, group in comparison.groups.items() if name in kept}
    when = "at the start of the year"
    if comparison.time_of_year:
        when = f"at {comparison.time_of_year:g} of the year"
    if not are_whole(comparison.ages[0]):
        added = comparison.time_of_year
        when = f"{added:.3g} years after each age" if added else "at each age"
    title = f"{comparison.stocks.names[0]}: M per year, with sizes {when}"
    wide = comparison.table2()
    blocks = display.table2(title, wide, groups, most)
    doubted = rows[rows["status"] == _CAUTION]
    marks = {
        str(name): (
            wide["age"].isin(of_estimator["age"].dropna()) | of_estimator["age"].hasnans
        ).tolist()
        for name, of_estimator in doubted.groupby("estimator")
    }
    return [starred(block, marks) for block in blocks]


def _table2_files(comparison: Comparison) -> dict[str, str]:
    """Write Table 2 for each group that is one stock, with the reasons for its marks and gaps."""
    tables = []
    for _, part in parts_of(comparison):
        if len(part.stocks.names) == 1:
            tables += table2_blocks(part, most=6)
            title = "Cautions (marked *) and failures"
            tables += reason_tables(part.estimates, ["estimator", "age"], title)
    if not tables:
        return {}
    return {
        "table2.md": "\n".join(map(display.markdown, tables)),
        "table2.tex": "\n".join(display.latex(display.wrapped(table)) for table in tables),
    }


def _table2_frame(comparison: Comparison) -> pd.DataFrame:
    """Tabulate Table 2 for each group that is one stock, with the cautions at each age."""
    parts = []
    for labels, part in parts_of(comparison):
        if len(part.stocks.names) > 1:
            continue
        wide, rows = part.table2(), part.estimates
        doubted = rows[rows["status"] == _CAUTION]
        at_each_age = (doubted[doubted["age"].fillna(age) == age] for age in wide["age"])
        reasons = [joined(*map(str, reasons_of(at_age, ["estimator"]))) for at_age in at_each_age]
        wide = with_status(wide, reasons)
        if of_z := _of_z(rows):
            wide["columns_of_Z"] = ", ".join(of_z)
        parts.append((labels, wide))
    if not parts:
        return pd.DataFrame()
    return stacked(parts)


def _summary(comparison: Comparison) -> Iterator[layout.Block]:
    """Lay out each group's estimates as suits its number of stocks, and then its scores."""
    some_are_hidden = False
    for labels, part in parts_of(comparison):
        several = len(part.stocks.names) > 1
        some_are_hidden |= several and bool(part.estimates["age"].notna().any())
        group = title_of(labels)
        for table in [*(_many_stocks(part) if several else _one_stock(part)), *_score_tables(part)]:
            yield table if group in table.title else replace(table, title=f"{group}: {table.title}")
    if some_are_hidden:
        yield layout.Paragraph(
            "For each stock's estimates at age, give `format='csv'`, `out=FOLDER` or `stock=NAME`."
        )


def _score_tables(comparison: Comparison) -> Iterator[TextTable]:
    """Lay out the scores against direct M, if there are any."""
    scores = comparison.scores
    if len(scores):
        title = "Against the direct M: the mean, SD and RMS of ln(estimate / direct)"
        shown = scores if _of_z(scores) else scores.drop(columns="estimates")
        yield from group_tables(title, [Block({}, shown)], digits=3)


def _one_stock(comparison: Comparison) -> Iterator[TextTable]:
    """Lay out Table 2, and the constant estimates that have intervals or do not fit in it."""
    rows = comparison.estimates
    if rows["M"].isna().all():
        return
    constants = rows[rows["age"].isna()]
    many = len(comparison.groups) > _MOST_COLUMNS
    yield from table2_blocks(comparison, _MOST_COLUMNS, at_age_only=many)
    intervals = [name for name in _INTERVALS if name in rows and constants[name].notna().any()]
    shown = constants if many else constants.dropna(subset=intervals, how="all")
    if len(shown) and (many or intervals):
        names = {"M": "per year", "estimates": "of"} | _INTERVALS
        if _of_z(shown):
            names |= {end: f"published or fitted {end}" for end in ("lower", "upper")}
        table = shown[["estimator", "estimates", "M", *intervals]].rename(columns=names)
        laid_out = from_frame("Constant estimates, with 95% intervals", table)
        yield starred(laid_out, {"per year": (shown["status"] == _CAUTION).tolist()})


def _many_stocks(comparison: Comparison) -> Iterator[TextTable]:
    """Lay out the constant estimates of each stock or, for very many, their spread."""
    rows, stocks = comparison.estimates, comparison.stocks.names
    rows = rows[rows["age"].isna() & rows["M"].notna()]
    labelled = rows["estimator"].where(rows["estimates"] != "Z", rows["estimator"] + " (Z)")
    rows = rows.assign(estimator=labelled, doubted=rows["status"] == _CAUTION)
    if len(stocks) <= _MOST_STOCKS and len(rows):
        wide = rows.pivot_table(index="stock", columns="estimator", values="M", sort=False)
        marks = {
            str(name): wide.index.isin(doubted["stock"]).tolist()
            for name, doubted in rows[rows["doubted"]].groupby("estimator")
        }
        for page in display.pages(list(wide), 8):
            table = from_frame("Constant estimates, per year", wide[page].reset_index())
            yield starred(table, marks)
    else:
        each = rows.groupby("estimator", sort=False)
        spread = each["M"].agg(["count", "min", "median", "max"])
        if rows["doubted"].any():
            spread["cautions"] = each["doubted"].sum()
        title = f"Constant estimates for {len(stocks)} stocks, per year"
        yield from_frame(title, spread.reset_index())


def _of_z(rows: pd.DataFrame) -> list[str]:
    """List the estimators of Z among some rows."""
    return list(dict.fromkeys(rows["estimator"][rows["estimates"] == "Z"]))
