"""From data to M: building the study of stocks like the user's, and running it for each group."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from estimators.results import Verdict
from opmodel.core import limits
from opmodel.core.names import refuse_unknown
from studies.ages.estimate.design import (
    BY_DEFAULT,
    GIVEN,
    Assumptions,
    Stated,
    StocksAlike,
    many_stocks,
    shape_names,
)
from studies.ages.estimate.report import PAGE, check_destination, folder_names
from studies.ages.estimate.results import Estimation, GroupEstimate, Simulated, StockEstimate
from studies.ages.estimate.sample import Sample, sample_of
from studies.errors import InputError, collecting_messages, located, note, resumable, tell
from studies.groups import fit_groups
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.life_history.comparison.analysis import compare
from studies.life_history.comparison.results import Comparison
from studies.life_history.priors import Priors, prior
from studies.life_history.read.stocks import Stocks, read_stocks
from studies.life_history.stock_groups import one_by_one
from studies.output.progress import Progress
from studies.output.report import keeps_messages, paths_among
from studies.runtime import versions
from studies.simulation.design.study import Study
from studies.simulation.run.runner import run

REPLICATES = 3000
_FEWEST_REPLICATES = 100


class Plan(NamedTuple):
    """How each stock is simulated and written out. The fields are arguments of `estimate`."""

    assumptions: Assumptions
    replicates: int | None
    seed: int | None
    plus_group: int | None
    sexes: int
    jobs: int | None
    out: Path | None

    def check(self) -> None:
        """Refuse a setting that is out of range."""
        if self.replicates is not None and self.replicates < _FEWEST_REPLICATES:
            raise InputError(f"`replicates` must be at least {_FEWEST_REPLICATES}")
        if self.plus_group is not None and not 1 <= self.plus_group <= limits.AGE:
            raise InputError(f"`plus_group` must be an age from 1 to {limits.AGE}")
        if self.sexes < 1:
            raise InputError("`sexes` must be 1 or more")
        with located("`shape`"):
            refuse_unknown("shape", self.assumptions.shapes or (), shape_names())


def estimate(
    source: "Stocks | Source",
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
    progress: Progress = False,
) -> Estimation:
    """Estimate a stock's M by simulating stocks like it, and keeping those with samples like its.

    Parameters
    ----------
    source
        Aged fish, a species' values or a table of stocks, as `read_stocks` takes them: a path, an
        open file, a data frame, a dictionary or a built-in species' name. Or what it returned.
    assumptions
        The ranges of fishing and the rest, where they are not to be the defaults.
    options
        How to read the data, and with ``by``, how to divide them into groups.
    stock
        The name of one stock or group among them.
    replicates, seed
        How many stocks to simulate (by default 3,000), and their seed (by default 1).
    plus_group
        The last age of M at age, which stands for all older fish. By default, the oldest seen.
    sexes
        The rows of the Stock Synthesis block that is saved.
    jobs
        Worker processes; by default one for each core. The numbers do not depend on it.
    out
        A folder for the page, the tables and the study. Run again, it goes on from the simulations
        that are there. Without it nothing is written, until ``report().save(folder)``.
    progress
        Whether to show a progress bar on standard error; or a callback, as for `analyse`.
    """
    folder = None if out is None else Path(out)
    plan = Plan(assumptions or Assumptions(), replicates, seed, plus_group, sexes, jobs, folder)
    result = estimate_groups(source, options, stock, plan, progress=progress)
    if folder:
        result.report().save(folder)
    return result


@keeps_messages
def estimate_groups(
    source: "Stocks | Source",
    options: ReadOptions,
    stock: str | None,
    plan: Plan,
    *,
    progress: Progress = False,
) -> Estimation:
    """Do all of `estimate` but saving its report. Only the simulations go to ``plan.out``."""
    plan.check()
    if isinstance(source, Stocks):
        if options != DEFAULT:
            raise InputError("the stocks have been read already, so `options` has no use")
        data, stocks = None, source
    else:
        data = as_source(source)
        stocks = read_stocks(data, options)

    def fit(group: tuple[Stocks, Path | None]) -> GroupEstimate:
        one_stock, folder = group
        answer = _answer(one_stock, plan._replace(out=folder), progress)
        return GroupEstimate({}, answer.headline(), answer, folder / PAGE if folder else None)

    with located(data or "estimate"), resumable(plan.out):
        if stocks.fits and plan.assumptions.fish_aged is not None:
            raise ValueError("its aged fish are counted, so `fish_aged` has no use")
        if np.isfinite(stocks.direct_m).any():
            note("its direct M is not used", data or "")
        groups = one_by_one(stocks if stock is None else stocks.only(stock))
        names = folder_names([labels for labels, _ in groups])
        folders = [plan.out / name if plan.out else None for name in names]
        for folder in filter(None, [plan.out, *folders]):
            check_destination(folder, paths_among([source]))
        placed = [
            (labels, (one_stock, folder))
            for (labels, one_stock), folder in zip(groups, folders, strict=True)
        ]
        fits = fit_groups(placed, fit, _failed)
    labelled = [group._replace(labels=labels) for labels, group in fits]
    return Estimation(labelled, data.name if data and data.is_file else "", plan.sexes)


def _answer(stock: Stocks, plan: Plan, progress: Progress) -> StockEstimate:
    sample = sample_of(stock, plan.assumptions.fish_aged)
    alike = StocksAlike(stock, sample, plan.assumptions)
    # The page gives what these would warn of: the estimators left out, and the study's doubts.
    with collecting_messages(hold=True):
        comparison, priors, entries = _published(stock, sample)
        study = Study(
            name=f"Stocks like {stock.names[0]}",
            description="The simulated stocks behind an answer of opmodel estimate.",
            seed=1 if plan.seed is None else plan.seed,
            replicates=plan.replicates or REPLICATES,
            estimators=[*entries, dict(sample.summariser)],
            **alike.sections,
        )
    folder = _simulations_folder(study, plan.out) if plan.out else None
    with collecting_messages(hold=True) as told:
        results = run(study, jobs=plan.jobs, out=folder, report=False, progress=progress)
    # These concern the simulated stocks. The answer has checks of its own, which set its status.
    tell(*(message._replace(level="note") for message in told))
    used, held_back = Simulated.of(results, sample).divided()
    last_age = plan.plus_group or int(np.clip(sample.summaries["oldest_age"], 1, limits.AGE))
    stated = [
        *alike.stated,
        _stated("Plus group of M at age", last_age, plan, "plus_group"),
        _stated("Stocks simulated", study.replicates, plan, "replicates"),
        _stated("Seed", study.seed, plan, "seed"),
    ]
    return StockEstimate(
        stock, sample, alike, study, used, held_back, comparison, priors, stated, last_age
    )


def _simulations_folder(study: Study, out: Path) -> Path:
    """Name a result folder after the study and the software.

    A run with other settings then starts afresh beside it, and either can be resumed.
    """
    key = hashlib.sha256(json.dumps([study.identity, versions()]).encode()).hexdigest()
    return out / "simulations" / key[:10]


def _published(stock: Stocks, sample: Sample) -> tuple[Comparison | None, Priors | None, list[Any]]:
    """Run the published estimators and prior, and list the estimators that these data can feed."""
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
    names = [e if isinstance(e, str) else e.get("label", e["id"]) for e in entries]
    return comparison, priors, [e for e, name in zip(entries, names, strict=True) if name in fed]


def _stated(what: str, value: int, plan: Plan, setting: str) -> Stated:
    source = BY_DEFAULT if getattr(plan, setting) is None else GIVEN
    return Stated(what, str(value), source, f"`{setting}`")


def _failed(verdict: Verdict) -> GroupEstimate:
    blank = dict.fromkeys(("M", "M_lower", "M_upper", "coverage"), np.nan)
    why = {"status": verdict.status.words, "reason": verdict.reason}
    return GroupEstimate({}, {**blank, "converged": False, **why})
