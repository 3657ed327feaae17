"""What `estimate` finds: the simulated stocks, one stock's answer, and all the groups' answers.

Three quarters of the simulated stocks give the answer. The rest are held back, and the method is
tried on them to measure its coverage and to score the published estimators.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from estimators.ages.summaries import SUMMARIES
from estimators.life_history.schedules import Schedule
from estimators.results import Status, joined
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from studies.ages.estimate.design import HIGHEST_REAL_M, Stated, StocksAlike
from studies.ages.estimate.posterior import LEVELS, Posterior, Reference
from studies.ages.estimate.sample import Sample, in_logs
from studies.groups import Labels
from studies.life_history.comparison.results import Comparison
from studies.life_history.priors import COMBINED, Priors
from studies.life_history.read.stocks import Stocks
from studies.life_history.schedules import Schedules
from studies.life_history.stock_groups import Block, joined_blocks, with_status
from studies.output.progress import counted
from studies.output.report import Report, Reportable
from studies.simulation.design.study import Study
from studies.simulation.results.results import Results

#: One replicate in this many is held back to test the method.
HELD_BACK = 4
#: The share of those that count as near the real sample.
NEAR = 0.2
#: The method's own name in tables of estimators.
THIS_METHOD = "estimate"


@short_repr()
@dataclass(frozen=True)
class Simulated:
    """Simulated stocks, with a row for each in every table.

    Parameters
    ----------
    draws
        Their draws and true M.
    summaries, estimates
        The summaries of their ages, and each published estimator's M.
    unit_yr
        The years from one age that is told apart to the next.
    """

    draws: pd.DataFrame
    summaries: pd.DataFrame
    estimates: pd.DataFrame
    unit_yr: float

    @classmethod
    def of(cls, results: Results, sample: Sample) -> Self:
        """Read a study's results. A stock that had no fish to sample is left out.

        Parameters
        ----------
        results, sample
            The results, and the real sample, whose kinds of summary are taken from them.
        """
        summaries, summariser = list(sample.summaries), sample.summariser["id"]
        cube = results.variables("estimate", *(f"diagnostic_{s}" for s in summaries), scenario=0)
        of_ages = cube.sel(estimator=summariser)
        table = pd.DataFrame({name: of_ages[f"diagnostic_{name}"].to_numpy() for name in summaries})
        estimates = pd.DataFrame(
            cube["estimate"].to_numpy().T, columns=cube["estimator"].to_numpy()
        ).drop(columns=summariser)
        everyone = cls(results.draws, table, estimates, sample.ageing.unit_yr)
        return everyone.only(table.notna().all(axis=1).to_numpy())

    def only(self, rows: np.ndarray) -> Self:
        """Keep the stocks that are marked true.

        Parameters
        ----------
        rows
            True or false for each stock.
        """
        return type(self)(
            self.draws[rows], self.summaries[rows], self.estimates[rows], self.unit_yr
        )

    def divided(self) -> tuple[Self, Self]:
        """Give the stocks that are used for the answer, and those that are held back."""
        held = self.draws["replicate"].to_numpy() % HELD_BACK == 0
        return self.only(~held), self.only(held)

    @property
    def log_m(self) -> Floats:
        """The log of each stock's true M."""
        return np.asarray(np.log(self.draws["truth"].to_numpy(dtype=float)))

    @property
    def log_summaries(self) -> Floats:
        """The summaries, on the scale on which they are compared."""
        return in_logs(self.summaries, self.unit_yr)

    def reference(self) -> Reference:
        """Make these stocks the ones that samples are compared with."""
        return Reference(self.log_m, self.log_summaries)


class Share(NamedTuple):
    """How often something happened, and in how many tries.

    Parameters
    ----------
    value, tries
        The share of the tries in which it happened, and their number.
    """

    value: float
    tries: int

    @property
    def mcse(self) -> float:
        """The Monte Carlo standard error. One try is added each way, so that it is never 0."""
        share = (self.value * self.tries + 1) / (self.tries + 2)
        return math.sqrt(share * (1 - share) / self.tries)


def share_of(happened: "pd.Series[bool]") -> Share:
    """Count how often something happened."""
    return Share(float(happened.mean()), len(happened))


def tried_on(used: Simulated, others: Simulated, seen: Floats) -> pd.DataFrame:
    """Estimate M for each of the other stocks, from its sample alone.

    A row has the true ``M``, the ``lower`` end, ``median`` and ``upper`` end, and whether they
    ``covered`` it, whether the heaviest shape was the ``right_shape``, and whether the sample is
    among those ``near`` the summaries ``seen``.
    """
    reference, summaries = used.reference(), others.log_summaries
    shapes, names = pd.factorize(used.draws["draw_shape"])
    ends, heaviest = [], []
    for row in counted(summaries, "Trying the method"):
        posterior = reference.posterior(row)
        ends.append(np.exp(posterior.quantiles()))
        weights = np.bincount(shapes[posterior.rows], posterior.weights)
        heaviest.append(names[int(weights.argmax())])
    table = pd.DataFrame(ends, columns=["lower", "median", "upper"], index=others.draws.index)
    distance, truth = reference.distances(summaries, seen), others.draws["truth"]
    return table.assign(
        M=truth,
        covered=truth.between(table["lower"], table["upper"]),
        right_shape=others.draws["draw_shape"] == heaviest,
        near=distance <= np.quantile(distance, NEAR),
    )


def scores(others: Simulated, trials: pd.DataFrame) -> pd.DataFrame:
    """Score the method and each estimator by ``ln(estimate / true M)`` on the same stocks.

    Columns that start with ``near_`` are for the stocks near the real sample. The best there comes
    first. Errors are over the stocks for which there was an estimate.
    """
    estimates = others.estimates.assign(**{THIS_METHOD: trials["median"]})
    errors = estimates.div(trials["M"], axis=0).apply(np.log)
    columns: dict[str, pd.Series[float]] = {}
    for prefix, log_errors in (("near_", errors[trials["near"]]), ("", errors)):
        rmse = (log_errors**2).mean() ** 0.5
        columns |= {
            f"{prefix}log_bias": log_errors.mean(),
            f"{prefix}log_bias_mcse": log_errors.sem(),
            f"{prefix}log_rmse": rmse,
            f"{prefix}log_rmse_mcse": (log_errors**2).sem() / (2 * rmse),
            f"{prefix}failed": log_errors.isna().mean(),
        }
    table = pd.DataFrame(columns).sort_values("near_log_rmse")
    return table.rename_axis("estimator").reset_index()


#: A sample is unlike the simulated ones if under this share of those held back are as strange.
_UNLIKE = 0.01
_ENOUGH_REPLICATES = 1000
#: Above this M for each year or step of age, under 1% of fish live through two.
_TOO_FAST = math.log(100) / 2


@dataclass(frozen=True, repr=False)
class StockEstimate(Reportable):
    """M for one stock, as `estimate` finds it. M is the mean over adult ages, per year.

    Parameters
    ----------
    stock, sample
        What was read from the file, and the summaries of its ages.
    alike, study
        What the simulated stocks rest on, and the study that made them.
    used, held_back
        The simulated stocks that give the answer, and those that test it.
    comparison
        The published estimators on the real stock.
    priors
        The published prior for the real stock, if it has the inputs.
    stated
        Every value that the answer rests on, with where it came from.
    plus_group
        The last age of `at_age`.
    """

    stock: Stocks
    sample: Sample
    alike: StocksAlike
    study: Study
    used: Simulated
    held_back: Simulated
    comparison: Comparison | None
    priors: Priors | None
    stated: Sequence[Stated]
    plus_group: int

    @cached_property
    def seen(self) -> Floats:
        """The real sample's summaries, on the scale on which they are compared."""
        return np.asarray(in_logs(pd.DataFrame([self.sample.summaries]), self.used.unit_yr)[0])

    @cached_property
    def posterior(self) -> Posterior:
        """The nearest simulated stocks, with their weights and their adjusted log M."""
        return self.used.reference().posterior(self.seen)

    @cached_property
    def nearest(self) -> pd.DataFrame:
        """The draws of the nearest stocks, with each one's ``weight`` and its adjusted ``M``."""
        draws = self.used.draws.iloc[self.posterior.rows]
        return draws.assign(weight=self.posterior.weights, M=np.exp(self.posterior.values))

    @cached_property
    def interval(self) -> dict[str, float]:
        """The median ``M``, and the ends of its 95% interval, ``M_lower`` and ``M_upper``."""
        return _named(np.exp(self.posterior.quantiles()))

    @property
    def adult_ages(self) -> tuple[float, float]:
        """The first and last age that M is the mean over, in a typical one of the nearest."""
        near, steps = self.nearest, self.sample.ageing.steps
        first = round(steps * near["first_scored_age"].median())
        # The span goes as 1 / M, so it is moved as M was.
        spans = (near["last_scored_age"] - near["first_scored_age"]) * near["truth"]
        last = first + round(steps * spans.median() / self.interval["M"])
        return (first, last) if steps == 1 else (first / steps, last / steps)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """The method's estimate and interval for each stock that was held back."""
        return tried_on(self.used, self.held_back, self.seen)

    @property
    def coverage(self) -> Share:
        """How often the interval held the true M of a stock that was held back."""
        return share_of(self.trials["covered"])

    @property
    def near_coverage(self) -> Share:
        """The coverage among those whose samples are most like the real one."""
        return share_of(self.trials["covered"][self.trials["near"]])

    @cached_property
    def as_strange(self) -> float:
        """The share of held-back samples that lie as far from the used ones as the real one."""
        rows = np.vstack([self.seen, self.held_back.log_summaries])
        strangeness = self.used.reference().strangeness(rows)
        return float(np.mean(strangeness[1:] >= strangeness[0]))

    @cached_property
    def shapes(self) -> pd.DataFrame:
        """Each shape's weight before and after the ages were seen, and M if it is the true one."""
        rows = []
        for name, before in self.alike.shape_weights.items():
            stocks = self.nearest[self.nearest["draw_shape"] == name]
            weight = float(stocks["weight"].sum())
            mcse = math.sqrt(max(weight * (1 - weight), 0) / self.posterior.effective)
            rows.append(
                {"shape": name, "prior_weight": before, "weight": weight, "weight_mcse": mcse}
                | _named(_quantiles(stocks["M"].to_numpy(), stocks["weight"].to_numpy()))
            )
        return pd.DataFrame(rows)

    @cached_property
    def by_fishing(self) -> pd.DataFrame:
        """M if F over M were known, at values through the range that was assumed."""
        drawn, reference = self.used.draws["draw_F_over_M"].to_numpy(), self.used.reference()
        rows = []
        for ratio in np.unique(np.linspace(*self.alike.f_over_m, 4)):
            known = reference.posterior(self.seen, np.log1p(drawn) - np.log1p(ratio))
            rows.append({"F_over_M": ratio} | _named(np.exp(known.quantiles())))
        return pd.DataFrame(rows)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Each estimator's log errors on the held-back stocks, and its value for the real one."""
        table = scores(self.held_back, self.trials)
        titles = {member.id: member.name for member in self.study.estimators}
        quantities = {member.id: member.estimates for member in self.study.estimators}
        values = {THIS_METHOD: self.interval["M"]}
        doubts = {THIS_METHOD: self.reason}
        if self.comparison:
            first, last = self.adult_ages
            rows = self.comparison.estimates
            rows = rows[rows["age"].astype(float).fillna(first).between(first, last)]
            for name, by_age in rows.groupby("estimator"):
                values[str(name)] = by_age["M"].astype(float).mean()
                doubts[str(name)] = joined(*by_age["reason"])
        names = table["estimator"]
        table.insert(1, "title", names.map(titles | {THIS_METHOD: "This method"}))
        table.insert(2, "estimates", names.map(quantities | {THIS_METHOD: "M"}))
        table.insert(3, "value", names.map(values))
        table = with_status(table, [doubts.get(name, "") for name in names])
        table.loc[table["value"].isna(), "status"] = Status.OUT_OF_RANGE.words
        return table

    @cached_property
    def at_age(self) -> pd.DataFrame:
        """M at each age over all shapes, its 95% interval, and its median under each shape.

        Ages are whole years, as in an assessment. Each but the last has the mean of its steps.
        """
        last, steps = self.plus_group, self.sample.ageing.steps
        in_steps = np.arange((max(last, int(self.sample.summaries["oldest_age"])) + 1.0) * steps)
        cut = last * steps
        curves = []
        for replicate, m, truth in self.nearest[["replicate", "M", "truth"]].to_numpy():
            stock = self.study.scenario_of(next(iter(self.study.scenarios)), int(replicate)).stock
            rates = stock.natural_mortality(in_steps / steps)[-1] * m / truth
            # Survival is counted from the plus group's first age, since next to none may reach it.
            old = Schedule(in_steps[cut:], rates[cut:] / steps).plus_group(cut)
            curves.append(np.append(rates[:cut].reshape(-1, steps).mean(axis=1), old.m * steps))
        by_age, weights = np.array(curves).T, self.posterior.weights
        table = pd.DataFrame([_named(_quantiles(rates, weights)) for rates in by_age])
        table.insert(0, "age", np.arange(last + 1))
        for name in self.alike.shape_weights:
            has = (self.nearest["draw_shape"] == name).to_numpy()
            medians = [_quantiles(rates[has], weights[has])[1] for rates in by_age]
            table[f"M_{name.replace(' ', '_')}"] = medians
        return with_status(table, self.reason)

    def stock_synthesis(self, sexes: int = 1) -> str:
        """Write `at_age` as the natural mortality block of a control file.

        Parameters
        ----------
        sexes
            The number of sexes times that of growth patterns, each of which gets a row.
        """
        table = self.at_age.rename(columns={"M_lower": "M_low", "M_upper": "M_high"})
        return Schedules([Block({}, table)], [], "").stock_synthesis(sexes)

    @property
    def published_prior(self) -> Mapping[str, Any]:
        """The row of `prior` that combines the published priors. It is empty if there is none."""
        if self.priors is None:
            return {}
        table = self.priors.blocks[0].table
        return {str(k): v for k, v in table[table["estimator"] == COMBINED].iloc[0].items()}

    @cached_property
    def reason(self) -> str:
        """Why the answer is in doubt. It is empty if nothing is known against it."""
        return joined(*self._doubts(), self.sample.doubts)

    def _doubts(self) -> Iterator[str]:
        simulated = self.used.summaries
        beyond = [
            SUMMARIES[name]
            for name, value in self.sample.summaries.items()
            if not simulated[name].min() <= value <= simulated[name].max()
        ]
        if beyond or self.as_strange < _UNLIKE:
            how = f"{self.as_strange:.1%} of simulated samples are as unusual"
            if beyond:
                how = f"outside their range: {'; '.join(beyond)}"
            yield (
                f"the real sample is unlike the simulated ones ({how}), so M is an extrapolation "
                "and its interval may be far too narrow; check the ages, and the assumed ranges"
            )
        for where, share in (("", self.coverage), (" near the real sample", self.near_coverage)):
            if share.value < 0.95 - 3 * math.sqrt(0.95 * 0.05 / share.tries):
                yield f"the 95% interval held the true M in only {share.value:.0%} of tests{where}"
        if self.study.replicates < _ENOUGH_REPLICATES:
            yield f"with under {_ENOUGH_REPLICATES:,} replicates, the interval's ends are rough"
        ageing = self.sample.ageing
        unit = "steps" if ageing.in_steps else "years"
        if self.interval["M"] * ageing.unit_yr > _TOO_FAST:
            yield f"under 1% of these fish live two {unit}, so ages in whole {unit} say little of M"
        elif self.sample.summaries["oldest_age"] < 2 * ageing.unit_yr:
            yield f"no fish is two {unit} old, so ages in whole {unit} say little of M"
        if self.interval["M"] > HIGHEST_REAL_M:
            yield (
                f"M is above that of any stock of Then and others (2015), {HIGHEST_REAL_M}, so its "
                "range before the ages were seen is an extrapolation, which may pull it too low"
            )
        if "plus_group" in self.sample.summariser:
            yield "the oldest ages are pooled in a plus group, which hides much of what tells of M"
        if self.stock.fits and self.stock.fits[0].fits["growth"].n and not self.alike.has_growth:
            yield "growth could not be fitted, so it is drawn from that of all kinds of fish"

    def headline(self) -> dict[str, Any]:
        """Give the answer as one row of a table."""
        prior = self.published_prior
        return {
            **self.interval,
            "coverage": self.coverage.value,
            "coverage_mcse": self.coverage.mcse,
            "near_coverage": self.near_coverage.value,
            "near_coverage_mcse": self.near_coverage.mcse,
            "sd_of_log_M": self.posterior.sd,
            "first_age": self.adult_ages[0],
            "last_age": self.adult_ages[1],
            "prior_M": prior.get("median_M", np.nan),
            "prior_M_lower": prior.get("lower_M", np.nan),
            "prior_M_upper": prior.get("upper_M", np.nan),
            "share_as_unusual": self.as_strange,
            "converged": True,
            "status": (Status.CAUTION if self.reason else Status.OK).words,
            "reason": self.reason,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the tables that stand behind the answer, by name."""
        return {
            "shapes": with_status(self.shapes, self.reason),
            "by_fishing": with_status(self.by_fishing, self.reason),
            "m_at_age": self.at_age,
            "estimators": self.scores,
            "assumptions": pd.DataFrame(self.stated),
        }

    def _make_report(self) -> Report:
        return Estimation([GroupEstimate({}, self.headline(), self)])._make_report()


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """Give quantiles that are not interpolated, so that curves which fall give ones that fall."""
    if not len(values):
        return np.full(len(LEVELS), np.nan)
    return np.asarray(np.quantile(values, LEVELS, weights=weights, method="inverted_cdf"))


def _named(quantiles: Floats) -> dict[str, float]:
    lower, median, upper = quantiles.tolist()
    return {"M": median, "M_lower": lower, "M_upper": upper}


@short_repr("labels", M=lambda group: group.row["M"], status=lambda group: group.row["status"])
class GroupEstimate(NamedTuple):
    """What `estimate` found for one group.

    Parameters
    ----------
    labels, row
        The group's value in each column of ``by``, and its row of the table of results.
    answer, page
        Its whole answer unless it failed, and the path of its page if ``out`` was given.
    """

    labels: Labels
    row: dict[str, Any]
    answer: StockEstimate | None = None
    page: Path | None = None


@dataclass(frozen=True, repr=False)
class Estimation(Reportable):
    """M for one stock or for each group, as `estimate` returns it.

    Parameters
    ----------
    groups
        For each group: its ``labels``, its ``row`` of `table`, its whole ``answer``, and the path
        of its ``page``. Without groups there is one, with no labels.
    file, sexes
        The name of any file that was read, and the rows of the Stock Synthesis block.
    """

    groups: Sequence[GroupEstimate]
    file: str = ""
    sexes: int = 1

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group: M, its 95% interval, the coverage, and the status."""
        return joined_blocks([Block(g.labels, pd.DataFrame([g.row])) for g in self.groups])

    @property
    def answer(self) -> StockEstimate:
        """The whole answer, where there is just one stock."""
        if len(self.groups) > 1 or self.groups[0].answer is None:
            raise ValueError("there are several groups; each of .groups has its own answer")
        return self.groups[0].answer

    def _make_report(self) -> Report:
        from studies.ages.estimate.report import estimate_report

        return estimate_report(self)
