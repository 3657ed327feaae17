"""From a file to M: building the study of stocks like it, running that, and writing the page."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.names import refuse_unknown
from studies.ages.estimate import folder
from studies.ages.estimate.design import DEFAULT as BY_DEFAULT
from studies.ages.estimate.design import (
    GIVEN,
    Assumptions,
    Stated,
    StocksAlike,
    many_stocks,
    shape_names,
)
from studies.ages.estimate.results import Simulated, StockEstimate
from studies.ages.estimate.sample import Sample, sample_of
from studies.errors import InputError, collecting_messages, located, note
from studies.groups import Labels, fit_groups
from studies.io.options import DEFAULT, ReadOptions
from studies.life_history.comparison.analysis import compare
from studies.life_history.comparison.results import Comparison
from studies.life_history.priors import Priors, prior
from studies.life_history.read.stocks import Stocks, read_stocks
from studies.life_history.stock_groups import Block, failure_row, joined_blocks, one_by_one
from studies.simulation.design.study import Study
from studies.simulation.run.runner import run

REPLICATES = 3000
_FEWEST_REPLICATES = 100


class GroupEstimate(NamedTuple):
    """What `estimate` found for one group.

    Parameters
    ----------
    labels, row
        The group's value in each column of ``by``, and its row of the table of results.
    answer, page
        Its whole answer unless it failed, and the path of its page if one was written.
    """

    labels: Labels
    row: dict[str, Any]
    answer: StockEstimate | None = None
    page: Path | None = None


@dataclass(frozen=True)
class Estimation:
    """M for one stock or for each group, as `estimate` returns it.

    Parameters
    ----------
    groups
        For each group: its ``labels``, its ``row`` of `table`, its whole ``answer``, and the path
        of its ``page``. Without groups there is one, with no labels.
    """

    groups: Sequence[GroupEstimate]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group: M, its 95% interval, the coverage, and the status."""
        return joined_blocks([Block(one.labels, pd.DataFrame([one.row])) for one in self.groups])

    @property
    def answer(self) -> StockEstimate:
        """The whole answer, where there is just one stock."""
        if len(self.groups) > 1 or self.groups[0].answer is None:
            raise ValueError("there are several groups; each of .groups has its own answer")
        return self.groups[0].answer


def estimate(
    source: Stocks | str | Path,
    assumptions: Assumptions | None = None,
    *,
    options: ReadOptions = DEFAULT,
    stock: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    plus_group: int | None = None,
    sexes: int = 1,
    jobs: int | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Estimation:
    """Estimate a stock's M by simulating stocks like it, and keeping those with samples like its.

    Parameters
    ----------
    source
        A file of fish, a species file, a table of stocks or a built-in species' name; or what
        `read_stocks` returned.
    assumptions
        The ranges of fishing and the rest, where they are not to be the defaults.
    options
        How to read the file, and with ``by``, how to divide it into groups.
    stock
        The name of one stock or group in it.
    replicates, seed
        How many stocks to simulate (by default 3,000), and their seed (by default 1).
    plus_group
        The last age of M at age, which stands for all older fish. By default, the oldest seen.
    sexes
        The rows of the Stock Synthesis block that is written to ``out``.
    jobs
        Worker processes; by default one for each core. The numbers do not depend on it.
    out
        A folder for the page, the tables and the study. Run again, it goes on from the simulations
        that are there. Without it nothing is written.
    progress
        Whether to show a progress bar on standard error.
    """
    assumed = assumptions or Assumptions()
    if isinstance(source, Stocks) and options != DEFAULT:
        raise InputError("the stocks have been read already, so options has no use")
    if replicates is not None and replicates < _FEWEST_REPLICATES:
        raise InputError(f"--replicates must be at least {_FEWEST_REPLICATES}")
    if plus_group is not None and not 1 <= plus_group <= limits.AGE:
        raise InputError(f"--plus-group must be an age from 1 to {limits.AGE}")
    if sexes < 1 or (sexes > 1 and out is None):
        raise InputError("sexes is 1 or more, and is for the block that is written to out")
    with located("--shape"):
        refuse_unknown("shape", assumed.shapes or (), shape_names())
    stocks = source if isinstance(source, Stocks) else read_stocks(source, options)
    file = None if isinstance(source, Stocks) else Path(source)

    def work(given: tuple[Stocks, Path | None]) -> GroupEstimate:
        own, place = given
        answer = _answer(own, assumed, _Run(replicates, seed, plus_group, jobs, place, progress))
        page = folder.write(answer, place, file, sexes) if place else None
        return GroupEstimate({}, answer.headline(), answer, page)

    with located(file or "estimate"):
        if stocks.fits and assumed.fish_aged is not None:
            raise ValueError("its aged fish are counted, so --fish-aged has no use")
        if np.isfinite(stocks.direct_m).any():
            note("the file's direct M is not used")
        each = one_by_one(stocks if stock is None else stocks.only(stock))
        places = _places(out, [labels for labels, _ in each])
        if out is not None:
            for place in (Path(out), *filter(None, places)):
                folder.check(place, file)
        given = [(labels, (own, at)) for (labels, own), at in zip(each, places, strict=True)]
        made = fit_groups(given, work, lambda verdict: _failed(failure_row(verdict)))
    result = Estimation([one._replace(labels=labels) for labels, one in made])
    if out is not None:
        folder.write_answers(result.table, Path(out))
    return result


class _Run(NamedTuple):
    """How one stock's study is run, as `estimate` was asked."""

    replicates: int | None
    seed: int | None
    plus_group: int | None
    jobs: int | None
    out: Path | None
    progress: bool


def _answer(stock: Stocks, assumed: Assumptions, how: _Run) -> StockEstimate:
    sample = sample_of(stock, assumed.fish_aged)
    alike = StocksAlike(stock, sample, assumed)
    # The page gives what these would warn of: the estimators left out, and the study's doubts.
    with collecting_messages(hold=True):
        comparison, priors, entries = _published(stock, sample)
        study = Study(
            name=f"Stocks like {stock.names[0]}",
            description="The simulated stocks behind an answer of opmodel estimate.",
            seed=1 if how.seed is None else how.seed,
            replicates=how.replicates or REPLICATES,
            estimators=[*entries, dict(sample.summariser)],
            **alike.sections,
        )
    kept_in = folder.write_study(study, how.out) if how.out else None
    results = run(study, jobs=how.jobs, out=kept_in, report=False, progress=how.progress)
    used, held_back = Simulated.of(results, sample).divided()
    last_age = how.plus_group or int(np.clip(sample.summaries["oldest_age"], 1, limits.AGE))
    stated = [
        *alike.stated,
        _stated("Plus group of M at age", last_age, how.plus_group, "--plus-group"),
        _stated("Stocks simulated", study.replicates, how.replicates, "--replicates"),
        _stated("Seed", study.seed, how.seed, "--seed"),
    ]
    return StockEstimate(
        stock, sample, alike, study, used, held_back, comparison, priors, stated, last_age
    )


def _published(stock: Stocks, sample: Sample) -> tuple[Comparison | None, Priors | None, list[Any]]:
    """Run the published estimators and prior, and list the estimators that this file can feed."""
    entries = many_stocks()["estimators"]
    stock = replace(stock, labels=())
    comparison = priors = ages = None
    steps = sample.ageing.steps
    if steps > 1:
        end = round((sample.summaries["oldest_age"] + sample.ageing.unit_yr) * steps)
        ages = [step / steps for step in range(1, max(end, 3))]
    # Each refuses a stock that has none of the inputs it needs, as ages with a plus group may not.
    with suppress(ValueError):
        priors = prior(stock)
    with suppress(InputError):
        # Sizes are at mid-step, as in the simulations whose errors stand beside these estimates.
        exact = replace(stock, sds={}, draws=())
        comparison = compare(exact, entries, ages=ages, time_of_year=0.5)
    fed = set(comparison.estimates["estimator"]) if comparison else set()
    names = [one if isinstance(one, str) else one.get("label", one["id"]) for one in entries]
    return comparison, priors, [e for e, name in zip(entries, names, strict=True) if name in fed]


def _stated(what: str, value: int, given: int | None, option: str) -> Stated:
    """State one of the command's whole numbers, as it would be typed."""
    return Stated(what, str(value), BY_DEFAULT if given is None else GIVEN, option)


def _places(out: str | Path | None, groups: Sequence[Labels]) -> list[Path | None]:
    """Give each group a folder of its own, numbered in case two labels differ only in signs."""
    if out is None or len(groups) == 1:
        return [None if out is None else Path(out)] * len(groups)
    names = [re.sub(r"\W+", "-", " ".join(own.values()))[:40].strip("-") for own in groups]
    return [Path(out) / f"{at}-{name}" for at, name in enumerate(names, 1)]


def _failed(row: pd.DataFrame) -> GroupEstimate:
    blank = dict.fromkeys(("M", "M_lower", "M_upper", "coverage"), np.nan)
    why = {name: row[name].iloc[0] for name in ("status", "reason")}
    return GroupEstimate({}, {**blank, "converged": False, **why})
