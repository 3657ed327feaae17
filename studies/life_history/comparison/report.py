"""A comparison as tables to read."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from estimators.life_history.schedules import are_whole
from estimators.results import Status, joined
from studies.errors import note
from studies.io.groups import title_of
from studies.life_history.comparison.results import Comparison
from studies.life_history.stock_groups import readable, reason_tables, sentences, with_status
from studies.output import display
from studies.output.display import TextTable, from_frame, starred
from studies.output.tables import stacked

#: Past this many stocks, their estimates are left to the CSV form.
_MOST_STOCKS = 40
_MOST_COLUMNS = 12
_CAUTION = Status.CAUTION.words
_REASONS = "Cautions (marked *) and failures"
_INTERVALS = {
    "lower": "published lower",
    "upper": "published upper",
    "input_lower": "input error lower",
    "input_upper": "input error upper",
    "total_lower": "both lower",
    "total_upper": "both upper",
    "draws_failed": "share of draws out of range",
}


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
        str(name): (wide["age"].isin(own["age"].dropna()) | own["age"].hasnans).tolist()
        for name, own in doubted.groupby("estimator")
    }
    return [starred(block, marks) for block in blocks]


def table2_pages(comparison: Comparison, most: int) -> list[TextTable]:
    """Lay out Table 2 for each group that is one stock, with the reasons for its marks and gaps."""
    tables = []
    for _, part in comparison.by_group():
        if len(part.stocks.names) == 1:
            tables += table2_blocks(part, most)
            tables += reason_tables(part.estimates, ["estimator", "age"], _REASONS)
    return tables


def table2_frame(comparison: Comparison) -> pd.DataFrame:
    """Tabulate Table 2 for each group that is one stock, with the cautions at each age."""
    parts = []
    for labels, part in comparison.by_group():
        if len(part.stocks.names) > 1:
            continue
        wide, rows = part.table2(), part.estimates
        doubted = rows[rows["status"] == _CAUTION]
        at_each_age = (doubted[doubted["age"].fillna(age) == age] for age in wide["age"])
        wide = with_status(wide, [joined(*sentences(own, ["estimator"])) for own in at_each_age])
        if of_z := _of_z(rows):
            wide["columns_of_Z"] = ", ".join(of_z)
        parts.append((labels, wide))
    if not parts:
        return pd.DataFrame()
    return stacked(parts)


def comparison_tables(comparison: Comparison) -> Iterator[TextTable]:
    """Lay out each group's estimates as suits its number of stocks, then scores and cautions."""
    parts = comparison.by_group()
    if any(len(part.stocks.names) > 1 for _, part in parts):
        note("for each stock's estimates at age, give --format csv, --out FOLDER or --stock NAME")
    for labels, part in parts:
        one = len(part.stocks.names) == 1
        tables = list(_one_stock(part) if one else _many_stocks(part))
        tables += score_tables(part, with_reasons=False)
        by = ["estimator", "age"] if one else ["estimator", "stock"]
        tables += reason_tables(part.estimates, by, _REASONS)
        group = title_of(labels)
        for table in tables:
            yield table if group in table.title else replace(table, title=f"{group}: {table.title}")


def score_tables(comparison: Comparison, with_reasons: bool = True) -> list[TextTable]:
    """Lay out the scores against direct M, if there are any."""
    scores = comparison.scores
    if scores.empty:
        return []
    if not _of_z(scores):
        scores = scores.drop(columns="estimates")
    title = "Against the direct M: the mean, SD and RMS of ln(estimate / direct)"
    tables = list(readable(title, scores, ["estimator"], 3))
    return tables if with_reasons else tables[:1]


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
            str(name): wide.index.isin(own["stock"]).tolist()
            for name, own in rows[rows["doubted"]].groupby("estimator")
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
