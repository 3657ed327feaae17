"""``reproduce``: published tables, cell by cell, beside what our estimators give."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.resources import files
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from estimators import registry
from estimators.life_history.by_year import extend_by_first_year, extend_by_regression
from estimators.life_history.schedules import Schedule
from opmodel.observed.messages import Message
from opmodel.observed.observations import Observations
from opmodel.stock.stock import Stock
from studies.errors import InputError
from studies.output.blocks import Block, Bullets, Folded, Picture
from studies.output.display import TextTable, number
from studies.output.report import METHOD, RESULT, Report
from studies.output.wording import listed, references

UNEXPLAINED = "UNEXPLAINED"


@dataclass(frozen=True)
class Cell:
    """A published figure beside ours.

    ``reason`` is why the two are known to differ, or why ours cannot be computed.
    """

    table: str
    column: str
    row: str
    published: float
    ours: float
    tolerance: float
    reason: str = ""

    @property
    def status(self) -> str:
        """Say whether the two match and, if not, whether that is explained."""
        # The slack keeps a difference of exactly the tolerance from failing by rounding.
        if abs(self.ours - self.published) <= self.tolerance + 1e-12:
            return "match"
        if not self.reason or (np.isnan(self.ours) and not np.isnan(self.published)):
            return UNEXPLAINED
        return "not computable" if np.isnan(self.ours) else "differs"


def column_cells(
    table: str,
    name: str,
    rows: Iterable[object],
    published: Iterable[float],
    ours: Iterable[float],
    tolerance: float,
    reason: str = "",
) -> Iterator[Cell]:
    """Pair a published column with ours, row by row."""
    for row, printed, value in zip(rows, published, ours, strict=True):
        yield Cell(table, name, str(row), float(printed), float(value), tolerance, reason)


def not_computable(table: str, name: str, reason: str) -> Cell:
    """Make the one cell that stands for a column whose inputs were not published."""
    return Cell(table, name, "all", np.nan, np.nan, np.nan, reason)


def age_labels(ages: Iterable[int]) -> list[str]:
    """Label rows by age."""
    return [f"age {age}" for age in ages]


def estimate(name: str, ages: Any = (), **inputs: Any) -> Any:
    """Run a registered estimator and return its value."""
    return registry.get(name)(ages, **inputs).value


# The SEDAR working papers: 18-DW07 (red drum), 20-DW03, 27-DW03 and 102-RW-01 (menhaden).

_FIVE = ("alverson_carney_1975", "hoenig_1983_fish", "jensen_1996_k", "pauly_1980", "rugolo_1998")
_NO_WEIGHTS = "The weights at age are not printed."
_TO_SIX = range(7)


class _Printed(NamedTuple):
    """A printed column of constant estimates, and the growth curve that they came from."""

    linf_cm: float
    k_per_yr: float
    estimates: Sequence[float]


def sedar_cells() -> Iterator[Cell]:
    """Give the cells of all four papers."""
    yield from _sedar_18()
    yield from _sedar_20()
    yield from _sedar_20_by_year()
    yield from _sedar_27()
    yield from _sedar_102()


def _constants(
    table: str,
    names: Sequence[str],
    printed: Mapping[str, _Printed],
    tolerance: float,
    **inputs: float,
) -> Iterator[Cell]:
    """Compare printed columns of constant estimates with those of the named estimators."""
    for label, (linf, k, figures) in printed.items():
        ours = [estimate(name, linf_cm=linf, k_per_yr=k, **inputs) for name in names]
        yield from column_cells(table, label, names, figures, ours, tolerance)


def _from_implied_weights(
    table: str, lorenzen: Sequence[float], printed: Mapping[str, Sequence[float]], tolerance: float
) -> Iterator[Cell]:
    """Compare columns at the weights that the printed Lorenzen column implies.

    The weights themselves are not printed, so this checks only that the columns are consistent.
    """

    def excess(grams: float, m: float) -> float:
        return float(estimate("lorenzen_1996_ocean", [1], weight_g=[grams])[0] - m)

    ages = range(len(lorenzen))
    grams = [brentq(excess, 1, 1e4, args=(m,)) for m in lorenzen]
    for name, figures in printed.items():
        caveat = "consistency only: weights implied by the Lorenzen column"
        if name.startswith("boudreau"):
            caveat += "; its coefficient came from these tables"
        label = f"{name} ({caveat})"
        yield from column_cells(
            table, label, age_labels(ages), figures, estimate(name, ages, weight_g=grams), tolerance
        )


def _sedar_18() -> Iterator[Cell]:
    """Compare the constant estimates for northern and southern red drum."""
    printed = {
        "north": _Printed(120.4, 0.15, (0.014, 0.067, 0.225, 0.293, 0.048)),
        "south": _Printed(106.2, 0.24, (0.003, 0.067, 0.360, 0.412, 0.048)),
    }
    yield from _constants("SEDAR 18, Table 2.4.1", _FIVE, printed, 0.001, tmax_yr=62, temp_c=19)
    reason = f"{_NO_WEIGHTS} The operation is `opmodel schedule --scale survival --groups 1-5,6+`."
    yield not_computable("SEDAR 18, Table 2.4.2", "means over age groups", reason)


def _sedar_20() -> Iterator[Cell]:
    """Compare Atlantic menhaden's constant estimates and its schedules by weight."""
    table = "SEDAR 20, Table 1"
    printed = {
        "2000-2008 (the paper averages annual values)": _Printed(
            33.47, 0.455, (0.30, 0.42, 0.68, 0.86, 0.30)
        ),
        "1955-2008 (the paper averages annual values)": _Printed(
            36.75, 0.362, (0.37, 0.42, 0.53, 0.72, 0.30)
        ),
    }
    yield from _constants(table, _FIVE, printed, 0.015, tmax_yr=10, temp_c=19)
    yield not_computable(table, "age-varying means", _NO_WEIGHTS)
    lorenzen = (1.257, 0.902, 0.711, 0.620, 0.569, 0.537, 0.516, 0.502, 0.493, 0.486, 0.481)
    peterson = (1.187, 0.904, 0.745, 0.665, 0.620, 0.591, 0.573, 0.560, 0.551, 0.544, 0.540)
    boudreau = (1.173, 0.819, 0.633, 0.546, 0.497, 0.467, 0.448, 0.435, 0.426, 0.419, 0.414)
    others = {"peterson_wroblewski_1984": peterson, "boudreau_dickie_1989": boudreau}
    yield from _from_implied_weights("SEDAR 20, Table 2", lorenzen, others, 0.002)


def _sedar_20_by_year() -> Iterator[Cell]:
    """Compare the two ways of extending M by year and age back before 1982."""
    with (files("studies.life_history") / "sedar20_table4.csv").open(encoding="utf-8") as file:
        printed = pd.read_csv(file, comment="#", index_col="year")
    at_age, early = printed[[str(age) for age in _TO_SIX]], printed.loc[:1981]
    filled = extend_by_first_year(at_age.loc[1982:], len(early))
    repeated = (1.412, 1.185, 0.902, 0.701, 0.581, 0.492, 0.426)
    for year, row in zip(early.index, filled, strict=True):
        yield from column_cells(
            "SEDAR 20, Table 3", str(year), age_labels(_TO_SIX), repeated, row, 0.0005
        )
    table, shape = "SEDAR 20, Table 4", Schedule(_TO_SIX, at_age.loc[1982:1989].mean())
    ours = extend_by_regression(shape, printed["alverson_carney"], 0.4007, 0.2667, (1, 10))
    means = [Schedule(_TO_SIX, row).mean(1, 10) for row in ours]
    yield from column_cells(
        table, "predicted mean", printed.index, printed["predicted_mean"], means, 0.004
    )
    for year, level in early["predicted_mean"].items():
        spread = shape.scaled_to_mean(level, 1, 10).m
        label = f"{year} (spread from the printed mean)"
        yield from column_cells(
            table, label, age_labels(_TO_SIX), at_age.loc[[year]].iloc[0], spread, 0.002
        )


def _sedar_27() -> Iterator[Cell]:
    """Compare Gulf menhaden's constant estimates and its scaled Lorenzen schedules."""
    printed = {
        "2000-2010": _Printed(22.87, 0.46, (0.744, 0.705, 0.69, 1.06, 0.5)),
        "1964-2010": _Printed(26.36, 0.41, (0.795, 0.705, 0.615, 0.943, 0.5)),
    }
    yield from _constants("SEDAR 27, Table 1", _FIVE, printed, 0.003, tmax_yr=6, temp_c=23)
    yield not_computable("SEDAR 27, Table 1", "age-varying means", _NO_WEIGHTS)
    table, rows = "SEDAR 27, Table 2", age_labels(_TO_SIX)
    yield not_computable(table, "unscaled columns", _NO_WEIGHTS)
    lorenzen = Schedule(_TO_SIX, (1.12, 0.90, 0.77, 0.70, 0.66, 0.64, 0.62))
    survival = np.exp(-6 * estimate("hoenig_1983_fish", tmax_yr=6))
    ours = lorenzen.scaled_to_survival(6, survival, first_age=0).m
    yield from column_cells(
        table, "scaled Lorenzen", rows, (0.88, 0.71, 0.60, 0.55, 0.52, 0.50, 0.49), ours, 0.01
    )
    for target, figures in (
        (1.10, (1.98, 1.60, 1.36, 1.24, 1.17, 1.13, 1.10)),
        (0.69, (1.24, 1.01, 0.85, 0.78, 0.73, 0.71, 0.69)),
        (1.61, (2.90, 2.35, 1.99, 1.81, 1.71, 1.65, 1.61)),
    ):
        ours = lorenzen.scaled_to_age(target, 6).m
        yield from column_cells(
            "SEDAR 27, Table 3", f"scaled to {target}", rows, figures, ours, 0.015
        )


def _sedar_102() -> Iterator[Cell]:
    """Compare Atlantic menhaden's constant estimates and its schedules scaled to tagging."""
    reason = (
        "It rests on confidential effort and landings. `opmodel fit-tags` fits the public data."
    )
    yield not_computable("SEDAR 102, Table 3", "tagging estimates", reason)
    names = ("then_2015_tmax", "then_2015_growth", "hamel_cope_2022", "hamel_cope_2022_k")
    printed = {
        "recent": _Printed(29.8, 0.5, (0.59, 0.80, 0.54, 0.78)),
        "full": _Printed(42.2, 0.301, (0.59, 0.49, 0.54, 0.46)),
    }
    yield from _constants("SEDAR 102, Table 4", names, printed, 0.011, tmax_yr=10)
    table, figures = "SEDAR 102, Table 6", (1.18, 0.88, 0.70, 0.60, 0.55, 0.51, 0.49)
    others = {
        "peterson_wroblewski_1984": (1.13, 0.89, 0.73, 0.65, 0.60, 0.57, 0.54),
        "boudreau_dickie_1989": (1.10, 0.79, 0.62, 0.53, 0.48, 0.44, 0.42),
    }
    yield from _from_implied_weights(table, figures, others, 0.01)
    reason = "The lengths at age, and SEDAR 40's target, are not printed."
    yield not_computable(table, "Charnov; Lorenzen scaled for SEDAR 40", reason)
    lorenzen = Schedule(_TO_SIX, figures)
    printed_scaled = {
        1.17: (1.76, 1.31, 1.03, 0.90, 0.81, 0.76, 0.72),
        0.92: (1.39, 1.03, 0.82, 0.71, 0.64, 0.60, 0.57),
    }
    for target, scaled in printed_scaled.items():
        ours = lorenzen.scaled_to_age(target, 1.5).m
        yield from column_cells(
            table, f"Lorenzen scaled to {target}", age_labels(_TO_SIX), scaled, ours, 0.02
        )
    yield from _sedar_102_text(lorenzen, Schedule(_TO_SIX, printed_scaled[0.92]))


def _sedar_102_text(lorenzen: Schedule, tagged: Schedule) -> Iterator[Cell]:
    """Compare the figures that the text works out from Table 6's printed columns."""
    table = "SEDAR 102, text"
    hamel = registry.get("hamel_cope_2022")(tmax_yr=10)
    rounded = "The printed Lorenzen column has two decimals, which is too few for this figure."
    for row, schedule, printed, reason in (
        ("tag-scaled", tagged, 0.06, ""),
        ("hamel_cope_2022", Schedule([0], [hamel.value]), 0.45, ""),
        ("then_2015_tmax", Schedule([0], [estimate("then_2015_tmax", tmax_yr=10)]), 0.26, ""),
        ("unscaled Lorenzen", lorenzen, 0.16, rounded),
    ):
        alive = 100 * np.exp(-schedule.total(0, 9))
        yield Cell(table, "per cent alive after ten years", row, printed, alive, 0.005, reason)
    yield Cell(table, "constant equivalent", "tag-scaled", 0.75, tagged.mean(0, 9), 0.005)
    reason = "The paper rounds the factor exp(1.96 x 0.31) = 1.84 to 1.8."
    limits = (hamel.lower, hamel.upper)
    yield from column_cells(
        table, "hamel_cope_2022 interval", ("lower", "upper"), (0.30, 0.97), limits, 0.005, reason
    )


# Siegfried and Sansó: the blue shark (Table 2) and the California sheephead (Table 3).

_TABLE_2, _TABLE_3 = "Siegfried and Sansó, Table 2", "Siegfried and Sansó, Table 3"
_AGES = range(1, 17)
_COLUMNS = {
    "weight": "1.90 4.23 7.47 11.48 16.04 20.96 26.07 31.22 "
    "36.28 41.17 45.83 50.20 54.27 58.03 61.48 64.62",
    "peterson_wroblewski_1984": ".16 .13 .12 .10 .10 .09 .08 .08 .08 .08 .07 .07 .07 .07 .07 .07",
    "lorenzen_1996": ".25 .20 .17 .15 .13 .12 .12 .11 .11 .10 .10 .10 .09 .09 .09 .09",
    "mcgurk_1987": ".41 .31 .25 .21 .19 .17 .16 .15 .14 .13 .13 .12 .12 .12 .11 .11",
    "chen_watanabe_1989": ".43 .34 .28 .25 .22 .20 .19 .18 .17 .17 .18 .20 .22 .24 .25 .26",
}
_PRINTED = {name: np.array(text.split(), dtype=float) for name, text in _COLUMNS.items()}
_CONSTANTS = (
    ("hoenig_1983", 0.27725, 0.00005),
    ("jensen_1996_tmat", 0.33, 0.005),
    ("jensen_1996_k", 0.195, 0.0005),
    ("rikhter_efanov_1976", 0.32, 0.005),
)
_REASONS = {
    "peterson_wroblewski_1984": "The column is what ten times the wet weight would give; "
    "the equation takes dry weight.",
    "lorenzen_1996": "The column is what three times the weight would give.",
    "mcgurk_1987": "The column falls as weight to the power -0.37, but the paper's equation 14 has "
    "-0.25 and equals Peterson and Wroblewski. McGurk (1987) is shown.",
}
_SENESCENCE = "The column rises after age 10, while the published equation goes on falling."


def siegfried_sanso_cells() -> Iterator[Cell]:
    """Give the cells of both tables."""
    yield from _blue_shark()
    yield from _sheephead()


def _blue_shark() -> Iterator[Cell]:
    """Compare Table 2: the blue shark's weights, constant estimates and M at age."""
    shark, rows = Stock.model_validate({"species": "blue-shark"}).known_inputs(), age_labels(_AGES)
    grams = Observations(_AGES, 0.0, **shark)["weight_g"][0]
    yield from column_cells(_TABLE_2, "weight, kg", rows, _PRINTED["weight"], grams / 1000, 0.005)
    for name, figure, tolerance in _CONSTANTS:
        yield Cell(_TABLE_2, name, "constant", figure, estimate(name, **shark), tolerance)
    for name, reason in _REASONS.items():
        ours = estimate(name, _AGES, **shark)
        yield from column_cells(_TABLE_2, name, rows, _PRINTED[name], ours, 0.005, reason)
    name = "chen_watanabe_1989"
    ours, printed = estimate(name, _AGES, **shark), _PRINTED[name]
    yield from column_cells(_TABLE_2, name, rows[:10], printed[:10], ours[:10], 0.005)
    yield from column_cells(_TABLE_2, name, rows[10:], printed[10:], ours[10:], 0.005, _SENESCENCE)


def _sheephead() -> Iterator[Cell]:
    """Compare Table 3: the ranges of M for the California sheephead."""
    yield Cell(
        _TABLE_3,
        "jensen_1996_k",
        "k 0.0683",
        0.1025,
        estimate("jensen_1996_k", k_per_yr=0.0683),
        0.01,
    )
    ours = [estimate("jensen_1996_tmat", tmat_yr=age) for age in (4, 6)]
    rows = ("maturity at 4", "maturity at 6")
    yield from column_cells(_TABLE_3, "jensen_1996_tmat", rows, (0.4125, 0.275), ours, 0.01)
    # The table's values need wet weight and 1.92; its printed 1.29 does not give them.
    for name, label, printed in (
        ("peterson_wroblewski_1984", " (wet weight; 1.92, not the printed 1.29)", (0.22, 0.55)),
        ("lorenzen_1996", "", (0.24, 0.71)),
    ):
        ours = estimate(name, (1, 2), weight_g=(5840, 150), dry_fraction=1)
        yield from column_cells(_TABLE_3, name + label, ("5.84 kg", "0.15 kg"), printed, ours, 0.01)
    yield not_computable(
        "Siegfried and Sansó, Figures 6 and 7",
        "equivalent M; yield",
        "The inputs are not printed. `opmodel compare --out` draws both figures for any stock.",
    )


# The report.

_STATUSES = ("match", "differs", "not computable", UNEXPLAINED)
_METHOD = (
    "Each of our values comes from the estimator that the other commands use, given the inputs "
    "that the paper prints. A cell matches if it is within the tolerance beside it.",
    "Where a paper does not print its weights, they are those that its Lorenzen column implies. "
    "That checks only that its columns are consistent with each other.",
)
#: How the name of each paper's tables starts, and how the paper is cited.
_PAPERS = {
    "Siegfried": "Siegfried and Sansó, a review of methods for estimating natural mortality.",
    "SEDAR 18": "SEDAR 18-DW07. Vaughan (2009). Life-history based estimates of natural mortality "
    "for U.S. South Atlantic red drum.",
    "SEDAR 20": "SEDAR20-DW03",
    "SEDAR 27": "SEDAR 27-DW03, a working paper on the natural mortality of Gulf menhaden.",
    "SEDAR 102": "SEDAR102-RW-01",
}


def all_cells() -> list[Cell]:
    """Compute our value for every published cell."""
    return [*siegfried_sanso_cells(), *sedar_cells()]


def reproduce(table: str = "") -> Report:
    """Report the cells of each published table whose name has this text in it."""
    every = all_cells()
    cells = [cell for cell in every if table.lower() in cell.table.lower()]
    if not cells:
        titles = dict.fromkeys(cell.table for cell in every)
        raise InputError(f"`table={table!r}`: choose from {'; '.join(titles)}")
    frame = pd.DataFrame(asdict(cell) | {"status": cell.status} for cell in cells)
    frame["reason"] = frame["reason"].where(frame["status"] != "match", "")
    unexplained = [
        Message(
            f"ours differs, unexplained, at {listed(cell.row for cell in run)}", "caution", name
        )
        for name, run in groupby(
            [cell for cell in cells if cell.status == UNEXPLAINED], _column_name
        )
    ]
    return Report(
        "Published tables beside ours",
        frame,
        {"cells": frame},
        unexplained,
        name="reproduce",
        statuses=(),
        summary=lambda: [*_column_tables(cells), _counts(cells)],
        sections=lambda: _sections(cells, frame),
        exit_code=1 if unexplained else 0,
    )


def _column_name(cell: Cell) -> str:
    return f"{cell.table}: {cell.column}"


def _column_tables(cells: Iterable[Cell]) -> Iterator[TextTable]:
    """Lay out a table for each published column, under the reasons for any difference."""
    for name, group in groupby(cells, _column_name):
        run = list(group)
        reasons = dict.fromkeys(c.reason for c in run if c.status != "match" and c.reason)
        rows = [
            [c.row, number(c.published, 4), number(c.ours, 4), number(c.tolerance, 5), c.status]
            for c in run
        ]
        headers = ["", "Published", "Ours", "Tolerance", ""]
        yield TextTable("\n".join([name, *reasons]), headers, rows, left=(0, 4))


def _counts(cells: Sequence[Cell]) -> TextTable:
    counts = Counter((cell.table, cell.status) for cell in cells)
    tables = dict.fromkeys(cell.table for cell in cells)
    rows = [[table, *(str(counts[table, status]) for status in _STATUSES)] for table in tables]
    headers = ["Table", "Match", "Differ, with a reason", "Not computable", "Unexplained"]
    return TextTable("Cells", headers, rows)


def _sections(cells: Sequence[Cell], frame: pd.DataFrame) -> dict[str, Iterable[Block]]:
    by_table = groupby(cells, lambda cell: cell.table)
    cited = [work for start, work in _PAPERS.items() if frame["table"].str.startswith(start).any()]
    return {
        RESULT: [_counts(cells)],
        "Figures": _figures(frame),
        "Every cell": (Folded(name, list(_column_tables(run))) for name, run in by_table),
        METHOD: [Bullets(_METHOD)],
        "References": [Bullets(references(cited))],
    }


def _figures(frame: pd.DataFrame) -> Iterator[Picture]:
    """Draw the ratio of our value to the published one, for each cell that has both."""
    from studies.output import style

    cells = frame.dropna(subset=["published", "ours"])
    if cells.empty:
        return
    tables = list(cells["table"].unique())
    figure, (panel,) = style.panels(1, 1, 0.8 + 0.3 * len(tables))
    panel.axvline(1, color="k", linewidth=0.8)
    for status, rows in cells.groupby("status", sort=False):
        look = style.mark(_STATUSES.index(status)) | {"linestyle": "", "alpha": 0.6}
        ratio = rows["ours"] / rows["published"]
        panel.plot(ratio, rows["table"].map(tables.index), label=status, **look)
    panel.set_yticks(range(len(tables)), tables)
    panel.set(xlabel="Ours / published", ylim=(len(tables) - 0.5, -0.5))
    style.legend_below(figure, [panel])
    yield style.finish(figure, "ratios", "Each of our values as a ratio to the published one")
