"""Model averaging, with weights learned from a simulation study."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
import tomli_w

from estimators.results import joined
from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from opmodel.observed.observations import DATA_INPUTS
from studies.errors import InputError
from studies.output.progress import counted
from studies.output.wording import listed
from studies.plugins import names_a_file
from studies.simulation.design.factors import scenario_name
from studies.simulation.results.errors import blocks, is_drawn
from studies.simulation.results.failures import scenario_cautions
from studies.simulation.results.measures import Measure, mean, root
from studies.simulation.results.ranking import MOST_FAILURES
from studies.simulation.results.results import Results


@dataclass(frozen=True, repr=False)
class LearnedWeights:
    """Weights for ``model_average``, and how well they did.

    Parameters
    ----------
    weights
        By estimator, for those that got any.
    scores
        The error on held-out replicates of the average, of equal weights and of each member.
    """

    weights: dict[str, float]
    scores: pd.DataFrame

    def __repr__(self) -> str:
        heaviest = sorted(self.weights.items(), key=lambda entry: -entry[1])
        return f"<LearnedWeights: {listed(f'{name} {weight:.2f}' for name, weight in heaviest)}>"


def learn_weights(
    results: Results, estimators: Sequence[str] = (), scenarios: Sequence[str | int] = ()
) -> LearnedWeights:
    """The non-negative weights, adding up to 1, with the least squared relative error at age.

    They are set on the odd-numbered replicates and scored on the even ones, where every member
    succeeded. Ages are weighted as the study's truth weights them. Of a drawn study, only the
    stored ages are used.

    Parameters
    ----------
    results
        A study's results.
    estimators
        The members, which must estimate M. By default, those that need only life history and fail
        in at most a tenth of the replicates of each scenario.
    scenarios
        The names or numbers of the scenarios to learn from; by default, all.
    """
    summary = results.summary
    names, known = summary["estimator"].to_numpy().tolist(), summary["scenario"].to_numpy().tolist()
    positions = [known.index(scenario_name(known, given)) for given in scenarios or known]
    members = list(dict.fromkeys(estimators)) or _default_members(results, positions)
    for name in members:
        if name not in names:
            raise InputError(unknown("estimator", name, names))
        if summary["estimates"].sel(estimator=name) == "Z":
            raise InputError(
                f"{name} estimates Z, which includes fishing, so no average of it estimates M"
            )
    rows = [names.index(name) for name in members]
    if len(members) < 2:
        raise InputError("model averaging needs two or more estimators")

    products, count, any_held_out = np.zeros((len(rows), len(rows))), 0, False
    with results.kept_open():
        for position in counted(positions, "Learning"):
            for errors in _relative_errors(results, position, rows, half=0):
                whole = np.isfinite(errors).all(axis=0)
                if is_drawn(summary):
                    # Each stock counts once, however many ages it has.
                    errors = errors / np.sqrt(np.maximum(whole.sum(axis=1, keepdims=True), 1))
                products += errors[:, whole] @ errors[:, whole].T
                count += whole.sum()
            any_held_out = any_held_out or any(
                np.isfinite(errors).all(axis=0).any()
                for errors in _relative_errors(results, position, rows, half=1)
            )
    if not count or not any_held_out:
        raise InputError("too few replicates in which every member succeeded")
    weights = _simplex_weights(products / count)
    mixes = {"model average": weights, "equal weights": np.full(len(rows), 1 / len(rows))}
    mixes |= dict(zip(members, np.eye(len(rows)), strict=True))
    error = _held_out_errors(results, positions, rows, list(mixes.values()))
    scores = pd.DataFrame(
        {"estimator": list(mixes), "held_out_error": error.value, "held_out_error_mcse": error.mcse}
    )
    scores.insert(1, "weight", [np.nan, np.nan, *weights])
    cautions = scenario_cautions(summary)
    if caution := joined(*(cautions.get(known[position], "") for position in positions)):
        scores["caution"] = caution
    kept = {name: float(w) for name, w in zip(members, weights, strict=True) if w > 0}
    return LearnedWeights(kept, scores.sort_values("held_out_error", ignore_index=True))


def weights_file(results: Results, learned: LearnedWeights) -> str:
    """A list of estimators for ``opmodel compare``: the study's members, then their average."""
    given = json.loads(results.summary.attrs["provenance"])["settings"].get("estimators", [])
    entries = [
        entry
        for entry in (given if isinstance(given, list) else [given])
        if (isinstance(entry, str) and names_a_file(entry))
        or (
            isinstance(entry, dict)
            and "function" not in entry
            and entry.get("label", entry["id"]) in learned.weights
        )
    ]
    saved = {"estimators": [*entries, {"id": "model_average", "weights": learned.weights}]}
    if "caution" in learned.scores:
        saved["caveats"] = [
            f"the weights are from a doubtful study: {learned.scores['caution'][0]}"
        ]
    return tomli_w.dumps(saved)


def _default_members(results: Results, positions: list[int]) -> list[str]:
    summary = results.summary.isel(scenario=positions)
    declared = json.loads(summary.attrs["provenance"])["estimators"]
    seldom_fails = summary["failure_rate"].max("scenario") <= MOST_FAILURES
    sound = seldom_fails & (summary["estimates"] == "M")
    names = summary["estimator"].to_numpy()[sound.to_numpy()].tolist()
    return [name for name in names if not DATA_INPUTS.keys() & set(declared[name]["inputs"])]


def _relative_errors(
    results: Results, scenario: int, rows: list[int], half: int
) -> Iterator[Floats]:
    """Errors by member, replicate and age, scaled so that their mean square weights the ages.

    They are of the odd replicates (``half`` 0) or the even ones, and come a block at a time.
    """
    sizes = results.summary.sizes
    replicates = range(half, results.variables("replicate").sizes["replicate"], 2)
    for some in blocks(len(replicates), sizes["estimator"] * sizes["age"]) if replicates else ():
        rows_read = replicates[some]
        part = results.variables(
            *("estimate_at_age", "truth_at_age", "age_weight"),
            scenario=scenario,
            replicate=slice(rows_read.start, rows_read.stop, rows_read.step),
        )
        errors = part["estimate_at_age"] / part["truth_at_age"] - 1
        scale = np.sqrt(part["age_weight"] / part["age_weight"].mean("age"))
        yield np.asarray((errors * scale).to_numpy()[rows])


def _simplex_weights(products: Floats) -> Floats:
    """Minimise ``w @ products @ w``. That is homogeneous, so a penalty on the sum is exact."""
    values, vectors = np.linalg.eigh(products)
    factor = (vectors * np.sqrt(np.maximum(values, 0))).T
    design = np.vstack([factor, np.ones(len(products))])
    weights = scipy.optimize.nnls(
        design, np.append(np.zeros(len(products)), 1), maxiter=100 * len(products)
    )[0]
    return np.asarray(weights / weights.sum())


def _held_out_errors(
    results: Results, scenarios: list[int], rows: list[int], mixes: list[Floats]
) -> Measure:
    """Each mix's root mean square. Scenarios share draws, so a replicate is the unit of error."""
    totals, counts = np.zeros((2, 1))
    with results.kept_open():
        for scenario in counted(scenarios, "Scoring"):
            squares = np.hstack(
                [
                    [mean(np.einsum("m,mra->ar", mix, errors) ** 2).value for mix in mixes]
                    for errors in _relative_errors(results, scenario, rows, half=1)
                ]
            )
            known = np.isfinite(squares)
            totals, counts = totals + np.where(known, squares, 0), counts + known
    return root(mean((totals / np.where(counts > 0, counts, np.nan)).T))
