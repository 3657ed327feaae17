"""The study of stocks like the user's: ``many-stocks``, with what the data tell put in its place.

What a sample of ages cannot tell is assumed (`Assumptions`), and every value that the study rests
on is stated with its source. A short-lived stock gets steps within the year.

Growth is drawn about the fit, and M given that growth. The lengths have then been used, so the
simulated samples are compared with the real one by their ages alone.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.random_stocks.distributions import REAL_STOCKS
from studies.ages.estimate.sample import Ageing, Sample
from studies.errors import InputError
from studies.io.text import read_toml
from studies.life_history.read.stocks import Stocks
from studies.simulation.builtin import built_in_studies
from studies.simulation.design.from_file import rounded

Range = tuple[float, float]
#: Where a value that the simulations rest on can come from.
FILE, BY_DEFAULT, GIVEN = "the file", "default", "given"
#: The greatest value that each range may reach.
_MOST = {"f_over_m": 20.0, "ageing_cv": 1.0, "recruitment_sd": 2.0, "selection_age": 200.0}


@dataclass(frozen=True)
class Assumptions:
    """The ranges that `estimate` draws stocks from. Each that is left out has a stated default.

    A range is its lowest and highest value, and every value between them is as likely.

    Parameters
    ----------
    f_over_m
        F on fully selected ages, over adult M.
    ageing_cv
        The SD of a read age, as a share of the true age.
    recruitment_sd
        The log SD of recruitment.
    selection_age
        The age in years at which the fishery and the sample select half of the fish.
    shapes
        The weight of each shape of M: ``"constant"``, ``"inverse to length"`` and ``"bathtub"``.
        One that is left out has none.
    fish_aged
        For a species file, the number of fish among which its oldest age was found.
    """

    f_over_m: Range | None = None
    ageing_cv: Range | None = None
    recruitment_sd: Range | None = None
    selection_age: Range | None = None
    shapes: Mapping[str, float] | None = None
    fish_aged: int | None = None

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            given = getattr(self, name)
            if given is not None and not 0 <= given[0] <= given[1] <= most:
                raise InputError(f"{_setting(name)} must be a rising range within 0 to {most:g}")
        if self.selection_age and not self.selection_age[1] > 0:
            raise InputError("`selection_age` must reach above 0")
        if self.shapes is not None:
            weights = self.shapes.values()
            if not weights or not all(0 < weight < math.inf for weight in weights):
                raise InputError("each shape that `shape` names needs a weight above 0")


class Stated(NamedTuple):
    """One thing that the simulations rest on.

    Parameters
    ----------
    what, value
        What it is and its value, in words.
    source, option
        Where the value came from, and the setting that changes it, if there is one.
    """

    what: str
    value: str
    source: str
    option: str = ""


def _setting(name: str) -> str:
    """Name the setting of one of the assumptions, as a message does."""
    return "`shape`" if name == "shapes" else f"`{name}`"


#: Where the year has steps, M is drawn up to this over the oldest age, if real stocks stop short.
_MOST_M_TIMES_LIFE = 20


def allowed_m(
    sample: Sample, most_f_over_m: float, median: float, log_sd: float
) -> tuple[float, float]:
    """Give the range that M is drawn in: that of real stocks, unless the year has steps.

    The oldest of n fish is about ln(n) / Z. So a stock with under a third of that Z, even at the
    heaviest fishing, could not give the sample, and simulating it step by step would be wasted.
    The top twentieth of M's own distribution, with this median and log SD, is always left to draw.
    """
    real = REAL_STOCKS["joint"]["M"]
    if sample.ageing.steps == 1:
        return real.min, real.max
    life = sample.summaries["oldest_age"] + sample.ageing.unit_yr
    low = math.log(sample.fish) / 3 / life / (1 + most_f_over_m)
    low = min(low, median * math.exp(1.645 * log_sd))
    return float(f"{low:.2g}"), max(real.max, float(f"{_MOST_M_TIMES_LIFE / life:.2g}"))


def set_steps(sections: dict[str, Any], ageing: Ageing, is_fitted: bool) -> list[Stated]:
    """Change the sections of ``many-stocks``, so that all stocks have this step and ageing.

    Returns a statement of each thing that was set.
    """
    draws, recruitment = sections["draws"], sections["stock"]["recruitment"]
    del draws["life"]
    draws["steps"] = {"formula": str(ageing.steps)}
    if ageing.steps == 1:
        return []
    stated = [Stated("Steps in a year", f"{ageing.steps}, to suit the oldest age", FILE)]
    # Ages in whole years count from a birthday, which all fish must then share.
    all_year = ageing.in_steps and ageing.steps >= 12
    recruitment["season"] = {"sd_yr": 0.5 if all_year else 0.0}
    season = "all year" if all_year else "one pulse a year"
    stated.append(Stated("Recruitment season", season, BY_DEFAULT))
    if ageing.in_steps:
        stated.append(Stated("Ages", "in completed steps", FILE))
        return [*stated, Stated("Caught", "all year", BY_DEFAULT)]
    stated.append(Stated("Ages", "in completed years", FILE))
    return [*stated, _on_one_date(sections, ageing, is_fitted)]


def _on_one_date(sections: dict[str, Any], ageing: Ageing, is_fitted: bool) -> Stated:
    """Catch the fish on one date, which is drawn unless their ages show it."""
    draws, sampling = sections["draws"], sections["sampling"]
    sampling["whole_ages"] = True
    if ageing.caught_at is not None:
        sampling["time_of_year"] = round(ageing.caught_at, 3)
        return Stated("Caught", f"{ageing.caught_at:.2g} of a year past their birthday", FILE)
    draws["date"] = {"distribution": "uniform", "min": 0.0, "max": 1.0}
    draws["caught_at"] = {"formula": "min(floor(date * steps), steps - 1) / steps"}
    sampling["time_of_year"] = {"formula": "caught_at"}
    words = "on one date, which may be any"
    if is_fitted:
        # The curves were fitted to completed years, and the fish were older than that.
        t0 = sections["stock"]["growth"]["t0_yr"]
        t0["formula"] = t0["formula"].replace("min(t0,", "min(t0 + caught_at,")
        if "distribution" in draws["tmat"]:
            draws["fitted_tmat"] = draws["tmat"]
            draws["tmat"] = {"formula": "fitted_tmat + caught_at"}
        words += "; a fitted t0 and age at maturity are later by the time since the birthday"
    return Stated("Caught", words, BY_DEFAULT)


#: The log SD of an input that comes with no error of its own.
_LOG_SD = 0.1
#: The age of 95% selection, over that of 50%. A real sample may rise faster or slower than most.
_SELECTION_WIDTH = (1.2, 2.0)
#: The model needs fish to have a length at birth: at least this share of Linf.
_LEAST_BIRTH_LENGTH = 0.02
HIGHEST_REAL_M: float = REAL_STOCKS["joint"]["M"].max


def many_stocks() -> dict[str, Any]:
    """Read the built-in study whose ranges, shapes of M and estimators are the defaults."""
    return read_toml(built_in_studies()["many-stocks"])


def shape_names() -> list[str]:
    """List the shapes of M that can be drawn."""
    return list(many_stocks()["draws"]["shape"]["choose"])


class StocksAlike:
    """The sections of the study for one stock, and a statement of all that they rest on.

    Parameters
    ----------
    stock, sample
        What was read from the file, and the summaries of its ages.
    assumed
        The ranges that the user gave.
    """

    def __init__(self, stock: Stocks, sample: Sample, assumed: Assumptions) -> None:
        self._stock, self._sample, self._assumed = stock, sample, assumed
        base = many_stocks()
        self.sections = {key: base[key] for key in ("draws", "stock", "sampling", "truth")}
        self._draws = self.sections["draws"]
        self.stated: list[Stated] = []
        self._ranges()
        self._shapes()
        self._sampling()
        self._selectivity()
        self._growth()
        self._maturity()
        self._steps()
        self._weight_and_temperature()

    @property
    def f_over_m(self) -> Range:
        """The range of F over M that is drawn."""
        return self._draws["F_over_M"]["min"], self._draws["F_over_M"]["max"]

    def _value(self, name: str) -> float:
        return float(self._stock.inputs[name][0])

    def _state(self, what: str, value: str, assumption: str) -> None:
        source = BY_DEFAULT if getattr(self._assumed, assumption) is None else GIVEN
        self.stated.append(Stated(what, value, source, _setting(assumption)))

    def _ranges(self) -> None:
        recruitment = self.sections["stock"]["recruitment"]
        for name, what, draw in (
            ("f_over_m", "F over M", self._draws["F_over_M"]),
            ("ageing_cv", "Ageing error (CV)", self._draws["ageing_cv"]),
            ("recruitment_sd", "Recruitment variation (log SD)", recruitment["sd"]),
        ):
            if given := getattr(self._assumed, name):
                draw |= _uniform(given)
            self._state(what, _in_words(draw), name)
        for name in ("autocorrelation", "steepness"):
            self.stated.append(
                Stated(f"Recruitment {name}", _in_words(recruitment[name]), BY_DEFAULT)
            )

    def _shapes(self) -> None:
        shapes = self._draws["shape"]["choose"]
        weights = self._assumed.shapes or {n: s.get("weight", 1) for n, s in shapes.items()}
        refuse_unknown("shape", weights, shapes)
        total = sum(weights.values())
        self.shape_weights = {name: weights[name] / total for name in shapes if name in weights}
        self._draws["shape"]["choose"] = {
            name: shapes[name] | {"weight": weight} for name, weight in self.shape_weights.items()
        }
        listed = ", ".join(f"{name} {weight:.0%}" for name, weight in self.shape_weights.items())
        self._state("Shape of M", listed, "shapes")

    def _sampling(self) -> None:
        sampling, sample = self.sections["sampling"], self._sample
        del self._draws["fish"]
        sampling["fish"] = sample.fish
        if self._stock.fits:
            self.stated.append(Stated("Fish aged", f"{sample.fish:,}", FILE))
        else:
            self._state("Fish aged", f"{sample.fish:,}", "fish_aged")
        self.stated.append(Stated("Sampling", "at random, all in one year", BY_DEFAULT))
        spread = self._stock.fits[0].values.get("length_cv") if self._stock.fits else None
        what = "Spread of length at age (CV)"
        if spread:
            sampling["length_cv"] = rounded(spread)
            self.stated.append(Stated(what, f"{spread:.2g}", FILE))
        else:
            self.stated.append(Stated(what, _in_words(sampling["length_cv"]), BY_DEFAULT))

    def _steps(self) -> None:
        is_fitted = bool(self._stock.fits)
        self.stated += set_steps(self.sections, self._sample.ageing, is_fitted)

    def _selectivity(self) -> None:
        """Draw the age of selection from a range that holds every value the sample allows.

        The range ends well past the sample's median age. Within it no age is favoured, so it is
        the comparison of ages that picks among them.
        """
        span = self._assumed.selection_age
        if span is None and "age_50" in self._sample.summaries:
            digits = 2 if self._sample.ageing.in_steps else 1
            span = (0.0, round(1.5 * self._sample.summaries["age_50"], digits))
        if span:
            del self._draws["selection_over_maturity"]
            self._draws["selection_age"] = _uniform(span)
            words = f"{_in_words(self._draws['selection_age'])} years"
        else:
            words = f"{_in_words(self._draws['selection_over_maturity'])} times the age at maturity"
        self._state("Age of 50% selection", words, "selection_age")
        self._draws["selection_width"] = width = _uniform(_SELECTION_WIDTH)
        for gear in (self.sections["stock"]["fishing"], self.sections["sampling"]):
            gear["selectivity"]["age95_yr"] = {"formula": "selection_width * selection_age"}
        words = f"{_in_words(width)} times that; logistic, and the same in fishery and sample"
        self.stated.append(Stated("Age of 95% selection", words, BY_DEFAULT))

    def _growth(self) -> None:
        k, linf, t0 = map(self._value, ("k_per_yr", "linf_cm", "t0_yr"))
        self.has_growth = math.isfinite(k) and math.isfinite(linf)
        if not self.has_growth:
            words = "drawn together as in the stocks of Then and others (2015), for want of a curve"
            if self._sample.ageing.steps > 1:
                joint = {
                    n: draw.model_dump(exclude={"title"})
                    for n, draw in REAL_STOCKS["joint"].items()
                }
                m = REAL_STOCKS["joint"]["M"]
                low, high = allowed_m(self._sample, self.f_over_m[1], m.median, m.log_sd)
                joint["M"] |= {"min": low, "max": high}
                correlations = [list(row) for row in REAL_STOCKS["correlations"]]
                self._draws["life_history"] = {"joint": joint, "correlations": correlations}
                words += f"; M from {low:g} to {high:g}"
            self.stated.append(Stated("M, K and Linf", words, BY_DEFAULT))
            return
        del self._draws["life_history"]
        if self._stock.fits:
            self._draws["growth"] = _about_fit(self._stock, k, linf, t0)
            words = f"about {k:.3g}, {linf:.3g} cm and {t0:.3g}, with the fit's joint error"
            self.stated.append(Stated("K, Linf and t0", words, FILE))
        else:
            self._about("K", "k_per_yr", "K")
            self._about("Linf", "linf_cm", "Linf (cm)")
            if math.isfinite(t0):
                sd = self._sd("t0_yr")
                self._draws["t0"] = {"distribution": "normal", "mean": t0, "sd": sd}
                if sd:
                    self.stated.append(Stated("t0", f"{t0:.3g}, with SD {sd:.2g}", FILE))
                else:
                    self.stated.append(Stated("t0", f"{t0:.3g}", FILE))
                    self.stated.append(Stated("t0: its error", "none", BY_DEFAULT))
            else:
                words = f"{_in_words(self._draws['birth_length'])} of Linf"
                self.stated.append(Stated("Length at birth, for want of t0", words, BY_DEFAULT))
        if math.isfinite(t0):
            del self._draws["birth_length"]
            latest = f"log(1 - {_LEAST_BIRTH_LENGTH}) / K"
            self.sections["stock"]["growth"]["t0_yr"] = {"formula": f"min(t0, {latest})"}
            words = f"{_LEAST_BIRTH_LENGTH:.0%} of Linf; a later t0 is moved back to give that"
            self.stated.append(Stated("Least length at birth", words, BY_DEFAULT))
        self._m_given_growth(k, linf)

    def _m_given_growth(self, k: float, linf: float) -> None:
        line = m_given_growth()
        median = line.scale * k**line.of_k * linf**line.of_linf
        low, high = allowed_m(self._sample, self.f_over_m[1], median, line.log_sd)
        formula = f"M_scatter * {line.scale:.6g} * K ^ {line.of_k:.6g} * Linf ^ {line.of_linf:.6g}"
        self._draws |= {
            "M_scatter": {"distribution": "lognormal", "median": 1, "log_sd": rounded(line.log_sd)},
            "M": {"formula": formula},
            "M_in_range": {"require": f"{low} <= M <= {high}"},
        }
        words = (
            f"lognormal about {median:.3g} with log SD {line.log_sd:.2f}, from {low:g} to "
            f"{high:g}: as in the stocks of Then and others (2015) with this K and Linf"
        )
        if self._sample.ageing.steps > 1:
            words += ", but with limits that suit the oldest age"
        self.stated.append(Stated("M before the ages are seen", words, BY_DEFAULT))

    def _maturity(self) -> None:
        if self._value("tmat_yr") > 0:
            del self._draws["maturity_scatter"], self._draws["maturing"]
            self._about("tmat", "tmat_yr", "Age at maturity")
        else:
            words = "about the age at which an unfished cohort weighs most, for want of a value"
            self.stated.append(Stated("Age at maturity", words, BY_DEFAULT))

    def _weight_and_temperature(self) -> None:
        """Set what only the estimators use. Those that lack an input are not run."""
        stock = self.sections["stock"]
        stock["name"] = f"Stocks like {self._stock.names[0]}"
        weight = {name: self._value(name) for name in ("lw_a", "lw_b")}
        if all(map(math.isfinite, weight.values())):
            del self._draws["lw_b"], self._draws["plumpness"]
            stock["growth"] |= {name: rounded(value) for name, value in weight.items()}
            words = f"{weight['lw_a']:.3g} times length to the power {weight['lw_b']:.3g}"
            self.stated.append(Stated("Weight", words, FILE))
        else:
            self.stated.append(Stated("Weight", "about 0.01 times length cubed", BY_DEFAULT))
        del stock["temp_c"]
        if math.isfinite(self._value("temp_c")):
            stock["temp_c"] = self._value("temp_c")

    def _sd(self, name: str) -> float:
        """An input's standard deviation, or 0 if it has none."""
        return float(rounded(np.nan_to_num(self._stock.sds.get(name, [0.0])[0])))

    def _about(self, draw: str, name: str, what: str) -> None:
        """Draw an input lognormally about its value, with its own error or the default one."""
        value, sd = self._value(name), self._sd(name)
        log_sd = math.sqrt(math.log1p((sd / value) ** 2)) if sd else _LOG_SD
        self._draws[draw] = _lognormal(value, log_sd)
        if sd:
            self.stated.append(Stated(what, f"about {value:.3g}, with log SD {log_sd:.2g}", FILE))
        else:
            self.stated.append(Stated(what, f"about {value:.3g}", FILE))
            self.stated.append(Stated(f"{what}: its error", f"log SD {log_sd:g}", BY_DEFAULT))


class GrowthLine(NamedTuple):
    """The median of M, ``scale * K ** of_k * Linf ** of_linf``, and the log SD about it."""

    scale: float
    of_k: float
    of_linf: float
    log_sd: float


def m_given_growth() -> GrowthLine:
    """Condition the real stocks' joint distribution on K and Linf."""
    names = list(REAL_STOCKS["joint"])
    at = [names.index(name) for name in ("M", "K", "Linf")]
    draws = [REAL_STOCKS["joint"][names[position]] for position in at]
    means, sds = np.log([d.median for d in draws]), np.array([d.log_sd for d in draws])
    covariance = np.array(REAL_STOCKS["correlations"])[np.ix_(at, at)] * np.outer(sds, sds)
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    left = covariance[0, 0] - slopes @ covariance[0, 1:]
    of_k, of_linf = slopes.tolist()
    return GrowthLine(math.exp(means[0] - slopes @ means[1:]), of_k, of_linf, math.sqrt(left))


def _about_fit(stock: Stocks, k: float, linf: float, t0: float) -> dict[str, Any]:
    """A joint draw of growth with the bootstrap's spread and correlations.

    Both are taken from ranks, since a few resamples of a weak fit run off to a huge Linf.
    """
    drawn = stock.fits[0].draws
    table = np.array([np.log(drawn["k_per_yr"]), np.log(drawn["linf_cm"]), drawn["t0_yr"]])
    table = table[:, np.isfinite(table).all(axis=0)]
    low, high = np.quantile(table, (0.05, 0.95), axis=1)
    spreads: Floats = (high - low) / (2 * ndtri(0.95))
    scores = ndtri(rankdata(table, method="ordinal", axis=1) / (table.shape[1] + 1))
    # Drawn in a little, so that they can still all hold once they are rounded.
    correlations = np.round(0.999 * np.corrcoef(scores) + 0.001 * np.eye(3), 4)
    joint = {
        "K": _lognormal(k, spreads[0]),
        "Linf": _lognormal(linf, spreads[1]),
        "t0": {"distribution": "normal", "mean": rounded(t0), "sd": rounded(spreads[2])},
    }
    return {"joint": joint, "correlations": correlations.tolist()}


def _lognormal(median: float, log_sd: float) -> dict[str, Any]:
    return {"distribution": "lognormal", "median": rounded(median), "log_sd": rounded(log_sd)}


def _uniform(span: Sequence[float]) -> dict[str, Any]:
    return {"distribution": "uniform", "min": float(span[0]), "max": float(span[1])}


def _in_words(draw: dict[str, Any]) -> str:
    low, high = draw["min"], draw["max"]
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
