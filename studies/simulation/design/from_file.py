"""A study's ``stock.from_file``: a life history from the user's species file, or file of fish.

`file_stock` turns one stock into settings. `StockFiles` puts those into a scenario, or makes a
draw among the rows of a table of stocks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from opmodel.core import limits
from opmodel.core.settings import Settings, merged
from opmodel.observed.growth import age_at_length
from opmodel.random_stocks.distributions import Alternative, Alternatives
from studies.errors import InputError, explained, located
from studies.io.options import ReadOptions
from studies.life_history.read.stocks import Stocks, read_stocks

if TYPE_CHECKING:
    from studies.life_history.fish.results import FishFit

#: Fitted values are rounded, so that the last bits of a fit do not make it another study.
DIGITS = 6


def rounded(values: Any) -> Any:
    """A number, or nested lists of them, to `DIGITS` significant digits."""
    return np.vectorize(lambda value: float(f"{value:.{DIGITS}g}"))(values).tolist()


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


#: The name of the draw that says which row of a table each replicate took.
ROW_DRAW = "stock"


class StockFiles:
    """Expands ``stock.from_file``, reading each file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[str, dict[str, FileStock]] = {}
        #: What a report should say of the files, each thing once.
        self.remarks: dict[str, None] = {}
        self.cautions: dict[str, None] = {}

    def expand(self, settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        """A scenario's settings; and the inputs that it has only stand-ins for, with their keys.

        Any other key that the study gives replaces the file's.
        """
        stock = settings.get("stock")
        if not isinstance(stock, Mapping) or "from_file" not in stock:
            return settings, {}
        written = dict(stock)
        given = written.pop("from_file")
        if "species" in written:
            raise ValueError("stock: give either species or from_file")
        source = _source(given)
        has_steps = written.get("steps_per_year", 1) != 1
        key = f"{source.model_dump_json()} {has_steps}"
        if key not in self._read:
            self._read[key] = self._stocks(source, has_steps)
        stocks, settings = self._read[key], settings | {"stock": written}
        lacking = self._stand_ins(source.file, stocks, written)
        self._pass_on_cautions(source.file, stocks)
        if not source.rows:
            self.remarks[f"The stock's life history comes from {source.file}."] = None
            return merged(next(iter(stocks.values())).sections, settings), lacking
        remark = f"The replicates take the {len(stocks):,} stocks of {source.file} {source.rows}."
        self.remarks[remark] = None
        draws = settings.get("draws", {})
        if ROW_DRAW in draws:
            raise ValueError(f"draws.{ROW_DRAW}: that name is kept for the rows of {source.file}")
        rows = {
            name: Alternative(entry.sections, values=entry.values) for name, entry in stocks.items()
        }
        draw = Alternatives(rows, in_turn=source.rows == "in turn", as_defaults=True)
        return settings | {"draws": {ROW_DRAW: draw, **draws}}, lacking

    def _stocks(self, source: FromFile, has_steps: bool) -> dict[str, FileStock]:
        """Each stock that can be simulated. Those that cannot are reported all at once."""
        stocks = source.read(self._folder)
        if not source.rows:
            return {stocks.names[0]: file_stock(stocks, source.file, has_steps)}
        usable, bad = {}, []
        for name in stocks.names:
            try:
                usable[name] = file_stock(stocks.only(name), source.file, has_steps)
            except InputError:
                bad.append(name)
        if bad:
            problem = (
                f"{len(bad):,} of its {len(stocks.names):,} stocks lack Linf or K ({_some(bad)})"
            )
            if not (source.skip_bad_rows and usable):
                raise InputError(f"{source.file}: {problem}; skip_bad_rows = true leaves them out")
            self.cautions[f"in {source.file}, {problem} and are left out"] = None
        return usable

    def _stand_ins(
        self, file: str, stocks: Mapping[str, FileStock], written: Mapping[str, Any]
    ) -> dict[str, str]:
        """Remark on each stand-in that is in use, and return the inputs that rest on them."""
        lacking: dict[str, str] = {}
        for place in dict.fromkeys(place for entry in stocks.values() for place in entry.stand_ins):
            table, key = place.split(".")
            if isinstance(written.get(table), Mapping) and key in written[table]:
                continue
            users = {
                name: entry.stand_ins[place]
                for name, entry in stocks.items()
                if place in entry.stand_ins
            }
            first, (instead, _) = next(iter(users.items()))
            which = f" for {len(users):,} stocks" if len(stocks) > 1 else ""
            example = f"in {first}, for one, " if len(stocks) > 1 else ""
            self.remarks[f"{file} gives no {key}{which}, so {example}{instead}."] = None
            for _, inputs in users.values():
                lacking |= dict.fromkeys(inputs, f"stock.{place}, which {file} lacks")
        return lacking

    def _pass_on_cautions(self, file: str, stocks: Mapping[str, FileStock]) -> None:
        concerned: dict[str, list[str]] = {}
        for name, entry in stocks.items():
            for reason in entry.cautions:
                concerned.setdefault(reason, []).append(name)
        for reason, names in concerned.items():
            which = "" if len(names) == len(stocks) else f" ({_some(names)})"
            self.cautions[f"in {file}, {reason}{which}"] = None


def _some(names: list[str]) -> str:
    others = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + others


def _source(given: Any) -> FromFile:
    try:
        return FromFile.model_validate({"file": given} if isinstance(given, str) else given)
    except ValueError as error:
        raise ValueError(f"stock.from_file: {explained(error)}") from error
