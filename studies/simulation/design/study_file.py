"""Study files: loading one, and writing a new one for ``init``."""

import re
import string
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from estimators import registry
from opmodel.core import limits
from opmodel.core.names import unknown
from opmodel.stock.biology import FINE_STEPS, steps_for_a_life
from studies.errors import InputError
from studies.io.text import read_toml
from studies.life_history.read.stocks import Stocks
from studies.output.files import relative_path
from studies.simulation.builtin import FROM_FILE_TEMPLATE, TEMPLATE, built_in_studies
from studies.simulation.design.from_file import FromFile, file_stock

if TYPE_CHECKING:
    from studies.simulation.design.study import Study


def load_study(name: str | Path, **changes: Any) -> "Study":
    """Read and check a study. A study file that names a plug-in runs that plug-in's code.

    Parameters
    ----------
    name
        A built-in study's name, or a TOML file.
    **changes
        Top-level keys to replace, as for `Study.changed`. A value of None changes nothing.
    """
    from studies.simulation.design.study import with_changes

    path, known = Path(name), built_in_studies()
    if not path.is_file() and str(name) in known:
        path = known[str(name)]
    elif not path.is_file() and not path.suffix:
        path = Path(f"{name}.toml")
        if not path.is_file():
            raise InputError(f"{name}: no such file, and {unknown('study', name, known)}")
    given = {key: value for key, value in changes.items() if value is not None}
    settings = {"name": path.stem} | read_toml(path)
    return with_changes(str(name), path.resolve().parent, settings, given)


# New study files.

#: The ages scored run from maturity until this share of the adults is left, without fishing.
_ADULTS_LEFT = 0.05
#: With a life under this many years, one pulse of recruits a year would find few parents alive.
_RECRUIT_ALL_YEAR = 2
#: Fish that enter at age 0 need a length: this share of Linf, if their curve gives none.
_BIRTH_LENGTH = 0.02
#: M times the age that under one fish in a million reaches, which is where the model's ages end.
_WHOLE_LIFE = 14


def example_text(name: str, like: str | None) -> str:
    """A built-in study, or else the commented template, under a new name."""
    known = built_in_studies()
    if like and like not in known:
        raise InputError(f"`like`: {unknown('study', like, known)}")
    text = known.get(like or name, TEMPLATE).read_text(encoding="utf-8")
    return re.sub(r"(?m)^name = .*\n", lambda _: tomli_w.dumps({"name": name}), text, count=1)


def text_from_file(path: Path, source: FromFile) -> str:
    """A study, to be saved at ``path``, of the stock in a species file or a file of fish."""
    stocks = source.read(Path.cwd())
    stock = file_stock(stocks, source.file, has_steps=True).sections["stock"]
    (low, middle, high), basis = _plausible_m(stocks)
    life = stock["maturity"]["tmat_yr"] + np.log(100) / high
    steps = steps_for_a_life(life, FINE_STEPS)
    if steps == 1:
        stock = file_stock(stocks, source.file).sections["stock"]
    tmat = stock["maturity"]["tmat_yr"]
    entering = stock["recruitment"]["age"] if steps == 1 else 0
    first = max(1, round(tmat * steps), entering)
    last = min(first + max(1, round(-np.log(_ADULTS_LEFT) / middle * steps)), limits.AGE // 2)
    entry = source.model_dump(exclude_defaults=True) | {
        "file": relative_path(Path(source.file), path.parent)
    }
    keys = ", ".join(f"{key} = {_toml(value)}" for key, value in entry.items())
    # The model needs a last age of its own where the rarest survivors would pass the limit.
    long_lived = _WHOLE_LIFE / low > limits.AGE / 2
    return string.Template(FROM_FILE_TEMPLATE.read_text(encoding="utf-8")).substitute(
        name=_toml(path.stem),
        source=f"{{ {keys} }}" if len(entry) > 1 else _toml(entry["file"]),
        last_age=f"last_age = {limits.AGE}\n" if long_lived else "",
        steps="" if steps == 1 else _with_steps(stock, steps, life),
        step="year" if steps == 1 else "step",
        ages=f"[{first / steps:.3g}, {last / steps:.3g}]",
        basis=basis,
        levels=f"[{low:.3g}, {middle:.3g}, {high:.3g}]",
        f=f"{middle / 2:.2g}",
        age50=f"{tmat:.2g}",
        age95=f"{1.5 * tmat:.2g}",
    )


def _with_steps(stock: dict[str, Any], steps: int, life: float) -> str:
    """The lines that give a short-lived stock steps within the year."""
    lines = [
        f"# At the highest M a life is {life:.2g} years, so the year has steps. Fish are caught",
        "# all year and aged to the step; if not, set sampling.time_of_year or whole_ages.",
        f"steps_per_year = {steps}",
    ]
    if life < _RECRUIT_ALL_YEAR:
        lines += [
            "# They recruit nearly evenly through the year.",
            "recruitment.season.sd_yr = 0.5",
        ]
    if "slope_per_yr" not in stock["maturity"]:
        lines += [
            "# Our choice: 95% are mature at 1.5 times the age at which half are.",
            f"maturity.slope_per_yr = {6 / stock['maturity']['tmat_yr']:.3g}",
        ]
    if stock["recruitment"]["age"]:
        lines += [
            f"# The file's t0, {stock['growth']['t0_yr']:.2g}, gives no length at birth. "
            f"This gives {_BIRTH_LENGTH:.0%} of Linf.",
            f"growth.t0_yr = {np.log1p(-_BIRTH_LENGTH) / stock['growth']['k_per_yr']:.3g}",
            "recruitment.age = 0",
        ]
    return "".join(f"{line}\n" for line in lines)


def _plausible_m(stocks: Stocks) -> tuple[tuple[float, float, float], str]:
    """A low, a middle and a high M for a stock, and what the middle one comes from."""
    middle, basis = float(stocks.direct_m[0]), "the direct estimate in the file"
    for member in map(registry.get, ("hamel_cope_2022", "hamel_cope_2022_k")):
        if np.isnan(middle):
            middle, basis = float(member.apply(stocks.inputs).value[0]), member.name
    return (middle / 1.5, middle, middle * 1.5), basis


def _toml(value: object) -> str:
    """A value as TOML, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
