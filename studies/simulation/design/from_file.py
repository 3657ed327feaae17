"""A stock whose life history comes from the user's own species file, or file of fish."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from opmodel.core import limits
from opmodel.core.settings import Settings, merged
from opmodel.observed.growth import age_at_length
from studies.errors import InputError, located
from studies.io.options import ReadOptions
from studies.life_history.read.stocks import Stocks, read_stocks
from studies.simulation.design.rounding import rounded

if TYPE_CHECKING:
    from studies.life_history.fish.life_history import FishFit

_GROWTH = ("linf_cm", "k_per_yr", "t0_yr", "linf_slope_cm_per_yr", "lw_a", "lw_b")
_OTHERS = ("tmax_yr", "temp_c", "gsi", "dry_fraction", "body_mass_kj")
_WEIGHTS = ("lw_a", "lw_b", "winf_g", "weight_g", "dry_weight_g")
#: Without an age at maturity, fish mature at this share of their asymptotic length (Jensen 1996).
_MATURE_AT = 2 / 3
#: Without t0, fish are this share of their asymptotic length at age 0.
_BORN_AT = 0.1


class FromFile(Settings):
    """The ``stock.from_file`` table: the file, which stock in it, and how to read it."""

    file: str
    stock: str | None = None
    rows: Literal["in turn", "at random"] | None = None
    columns: Mapping[str, str] = {}
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    skip_bad_rows: bool = False
    by: tuple[str, ...] = ()
    mature: tuple[str, ...] = ()

    def read(self, folder: Path) -> Stocks:
        """Read the one stock that this names or, with ``rows``, all of them."""
        options = ReadOptions(**self.model_dump(exclude={"file", "stock", "rows"}))
        path = folder / self.file.replace("\\", "/")
        stocks = read_stocks(path, options)
        with located(path):
            if self.rows and self.stock:
                raise ValueError("give either one stock, or rows to take them all")
            if self.stock is None and not self.rows and len(stocks.names) > 1:
                raise ValueError(
                    f"there are {len(stocks.names)} stocks, such as {stocks.names[0]!r}; "
                    "name one as the stock"
                )
            return stocks if self.stock is None else stocks.only(self.stock)


@dataclass
class FileStock:
    """A file's stock as settings, and what had to be made up for the model to run.

    Attributes
    ----------
    sections
        Keys of ``stock`` and ``sampling``.
    stand_ins
        For each key that the file does not give: what is used instead, in words, and the
        estimator inputs that would rest on it.
    cautions
        The doubts about the file.
    values
        The stock's inputs by name, and its direct ``m_per_yr`` if it has one.
    """

    sections: dict[str, Any]
    stand_ins: dict[str, tuple[str, tuple[str, ...]]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)


def file_stock(stocks: Stocks, source: str, has_steps: bool = False) -> FileStock:
    """Turn one stock's inputs into the settings of a scenario, whose year may have steps."""
    inputs = stocks.inputs
    known = {
        name: rounded(float(inputs[name][0]))
        for name in (*_GROWTH, *_OTHERS, "tmat_yr")
        if not inputs.missing(name)[0]
    }
    cautions = [caution.reason for caution in inputs.cautions(0)]
    missing = [name for name in ("linf_cm", "k_per_yr") if name not in known]
    if missing:
        raise InputError(
            f"{source}: a stock cannot be simulated without a growth curve, and this gives no "
            f"{' or '.join(missing)}" + "".join(f"; {reason}" for reason in cautions)
        )
    stand_ins = _fill_in(known, inputs["winf_g"][0], inputs["lmat_cm"][0], has_steps)
    stock: dict[str, Any] = {
        "name": stocks.names[0],
        "growth": {name: known[name] for name in _GROWTH},
        "maturity": {"tmat_yr": known["tmat_yr"]},
        # Fish enter the model at the first whole age at which the curve gives them a length.
        "recruitment": {"age": max(0, int(np.floor(known["t0_yr"])) + 1)},
        **{name: known[name] for name in _OTHERS if name in known},
    }
    if np.isfinite(stocks.direct_m[0]):
        stock["mortality"] = [{"type": "constant", "m_per_yr": float(stocks.direct_m[0])}]
        known["m_per_yr"] = float(stocks.direct_m[0])
    sections = {"stock": stock}
    if stocks.fits:
        sections = merged(sections, _from_fish(stocks.fits[0], "maturity.tmat_yr" in stand_ins))
    return FileStock(sections, stand_ins, cautions, known)


def _from_fish(fit: "FishFit", without_maturity: bool) -> dict[str, Any]:
    """What only single fish can tell: how many were aged, and how much they differ."""
    values = {name: rounded(value) for name, value in fit.values.items()}
    spreads = {name: values[name] for name in ("length_cv", "weight_cv") if name in values}
    sections: dict[str, Any] = {"sampling": {"fish": min(fit.aged, limits.SAMPLED_FISH), **spreads}}
    if not without_maturity and values.get("maturity_slope_per_yr", 0) > 0:
        sections["stock"] = {"maturity": {"slope_per_yr": values["maturity_slope_per_yr"]}}
    return sections


def _fill_in(
    known: dict[str, float], winf_g: float, lmat_cm: float, has_steps: bool
) -> dict[str, tuple[str, tuple[str, ...]]]:
    """Add to ``known`` what the model needs and the file lacks, and say what that was."""
    stand_ins: dict[str, tuple[str, tuple[str, ...]]] = {}
    linf, k = known["linf_cm"], known["k_per_yr"]
    if "t0_yr" not in known:
        known["t0_yr"] = rounded(np.log1p(-_BORN_AT) / k)
        stand_ins["growth.t0_yr"] = (
            f"fish are taken to be {_BORN_AT:.0%} of their asymptotic length at age 0",
            ("t0_yr", "length_cm", "weight_g", "dry_weight_g"),
        )
    if "lw_a" not in known or "lw_b" not in known:
        has_winf = np.isfinite(winf_g)
        known["lw_a"], known["lw_b"] = rounded(winf_g / linf**3) if has_winf else 0.01, 3.0
        stand_ins["growth.lw_a"] = (
            f"grams are taken to be {known['lw_a']:.3g} times the cube of length in cm",
            ("lw_b",) if has_winf else _WEIGHTS,
        )
    if not known.get("tmat_yr", 0) > 0:
        length = lmat_cm if 0 < lmat_cm < linf else _MATURE_AT * linf
        earliest = 0.5 / limits.STEPS_PER_YEAR if has_steps else 0.5
        age = float(age_at_length(length, linf, k, known["t0_yr"]))
        known["tmat_yr"] = rounded(max(age, earliest))
        stand_ins["maturity.tmat_yr"] = (
            f"fish are taken to mature at {length:.3g} cm, which is age {known['tmat_yr']:.2g}",
            ("tmat_yr", "lmat_cm"),
        )
    return stand_ins
