"""Siegfried and Sansó: the blue shark (Table 2) and the California sheephead (Table 3)."""

from collections.abc import Iterator

import numpy as np

from opmodel.ages.sampler import known_inputs
from opmodel.observed.observations import Observations
from opmodel.stock.stock import Stock
from studies.life_history.published.cells import Cell, aged, column, not_computable, value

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


def cells() -> Iterator[Cell]:
    """Give the cells of both tables."""
    yield from _blue_shark()
    yield from _sheephead()


def _blue_shark() -> Iterator[Cell]:
    """Compare Table 2: the blue shark's weights, constant estimates and M at age."""
    shark, rows = known_inputs(Stock.model_validate({"species": "blue-shark"})), aged(_AGES)
    grams = Observations(_AGES, 0.0, **shark)["weight_g"][0]
    yield from column(_TABLE_2, "weight, kg", rows, _PRINTED["weight"], grams / 1000, 0.005)
    for name, figure, tolerance in _CONSTANTS:
        yield Cell(_TABLE_2, name, "constant", figure, value(name, **shark), tolerance)
    for name, reason in _REASONS.items():
        ours = value(name, _AGES, **shark)
        yield from column(_TABLE_2, name, rows, _PRINTED[name], ours, 0.005, reason)
    name = "chen_watanabe_1989"
    ours, printed = value(name, _AGES, **shark), _PRINTED[name]
    yield from column(_TABLE_2, name, rows[:10], printed[:10], ours[:10], 0.005)
    yield from column(_TABLE_2, name, rows[10:], printed[10:], ours[10:], 0.005, _SENESCENCE)


def _sheephead() -> Iterator[Cell]:
    """Compare Table 3: the ranges of M for the California sheephead."""
    yield Cell(
        _TABLE_3, "jensen_1996_k", "k 0.0683", 0.1025, value("jensen_1996_k", k_per_yr=0.0683), 0.01
    )
    ours = [value("jensen_1996_tmat", tmat_yr=age) for age in (4, 6)]
    rows = ("maturity at 4", "maturity at 6")
    yield from column(_TABLE_3, "jensen_1996_tmat", rows, (0.4125, 0.275), ours, 0.01)
    # The table's values need wet weight and 1.92; its printed 1.29 does not give them.
    for name, label, printed in (
        ("peterson_wroblewski_1984", " (wet weight; 1.92, not the printed 1.29)", (0.22, 0.55)),
        ("lorenzen_1996", "", (0.24, 0.71)),
    ):
        ours = value(name, (1, 2), weight_g=(5840, 150), dry_fraction=1)
        yield from column(_TABLE_3, name + label, ("5.84 kg", "0.15 kg"), printed, ours, 0.01)
    yield not_computable(
        "Siegfried and Sansó, Figures 6 and 7",
        "equivalent M; yield",
        "The inputs are not printed. `opmodel compare --out` draws both figures for any stock.",
    )
