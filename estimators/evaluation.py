"""Running an estimator on a batch, so that a failure costs its own row and no other.

While it runs it has a random stream, a cache that it shares with the other estimators of the same
data, and a way to be tried only as far as its checks of size.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from estimators.declaration import Declaration
from estimators.results import Z95, Estimate, Estimates, Status, joined
from opmodel.core.limits import PastLimitError
from opmodel.observed.observations import DATA_INPUTS, SCALAR_INPUTS, Observations

# Random streams
#
# In a study, each estimator has a stream of its own in each replicate. One that is called by
# another gets the stream that it would have had alone, so an average equals the mean of its
# members' results.

#: Gives the random stream of a row of observations.
RowStreams = Callable[[int], np.random.Generator]


@dataclass(frozen=True)
class NamedStreams:
    """One estimator's streams, from a ``generator`` that has one for each row and purpose."""

    generator: Callable[[int, str], np.random.Generator]
    name: str

    def __call__(self, row: int) -> np.random.Generator:
        return self.generator(row, f"estimator {self.name}")


class _RowGenerators:
    """The streams of one row while its estimate is made. Each goes on from where it last was."""

    def __init__(self, streams: RowStreams, row: int) -> None:
        self._streams, self._row = streams, row
        self._begun: dict[str | None, np.random.Generator] = {}

    def stream(self, part: str | None = None) -> np.random.Generator:
        """The estimator's own stream, or a part's. Unless streams are named, they share one."""
        streams = self._streams
        if part is not None and isinstance(streams, NamedStreams):
            streams = NamedStreams(streams.generator, part)
        else:
            part = None
        if part not in self._begun:
            self._begun[part] = streams(self._row)
        return self._begun[part]


@dataclass(frozen=True)
class _Inherited:
    """The streams of a part: whatever its row, it draws from the replicate of its caller."""

    generators: _RowGenerators
    part: str

    def __call__(self, row: int) -> np.random.Generator:
        return self.generators.stream(self.part)


_running: ContextVar[_RowGenerators | None] = ContextVar("running", default=None)


@contextmanager
def use_streams(streams: RowStreams, row: int) -> Iterator[Callable[[], np.random.Generator]]:
    """Give an estimator's stream for a row; within the block, those that it calls inherit it."""
    if isinstance(streams, _Inherited):
        yield lambda: streams(row)
        return
    generators = _RowGenerators(streams, row)
    token = _running.set(generators)
    try:
        yield generators.stream
    finally:
        _running.reset(token)


@contextmanager
def forbid_random_draws() -> Iterator[None]:
    """Raise at the end of a block in which any estimator drew random numbers.

    A whole batch has no stream of its own, so that work has to be done again row by row.
    """
    drew: list[int] = []

    def stream(row: int) -> np.random.Generator:
        drew.append(row)
        return np.random.default_rng(0)

    with use_streams(stream, 0):
        yield
    if drew:
        raise RuntimeError("random numbers were drawn for a whole batch")


def default_streams(name: str) -> RowStreams:
    """The streams of an estimator that is given none: its caller's, or else one fixed stream."""
    generators = _running.get()
    if generators is None:
        return lambda row: np.random.default_rng(0)
    return _Inherited(generators, name)


# A cache, so that estimators which are run on the same data reuse one another's expensive steps

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")
_kept: ContextVar[dict[Hashable, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def sharing(joining: bool = False) -> Iterator[None]:
    """Within this block, a `shared` function works out each of its results once.

    If ``joining``, it shares with any block that it is inside.
    """
    outer = _kept.get()
    token = _kept.set(outer if joining and outer is not None else {})
    try:
        yield
    finally:
        _kept.reset(token)


def compute_once(key: Hashable, work_out: Callable[[], Result]) -> Result:
    """The result that is kept under ``key``, worked out now if there is none."""
    kept = _kept.get()
    if kept is None:
        return work_out()
    if key not in kept:
        kept[key] = work_out()
    return cast(Result, kept[key])


def shared(function: Function) -> Function:
    """Mark a deterministic function of hashable, positional arguments as reusable."""

    @wraps(function)
    def reusing(*arguments: Hashable) -> Any:
        return compute_once((function, arguments), lambda: function(*arguments))

    return cast(Function, reusing)


# Running a batch

_NUMBERS = ("value", "se", "lower", "upper")


class _BadReturnError(Exception):
    """The estimator returned something that is not an estimate."""


def evaluate(estimator: Declaration, observations: Observations, rng: RowStreams) -> Estimates:
    """Each row's estimate, with its status and interval."""
    size = observations.size
    value, se, lower, upper = np.full((4, size, *_shape(estimator, observations)), np.nan)
    diagnostics: dict[str, Any] = {}
    status, reason = np.zeros(size, np.int8), np.full(size, "", object)
    batch = Estimates(value, se, lower, upper, status, reason, diagnostics)
    _mark_missing(estimator, observations, batch)
    with np.errstate(all="ignore"):
        together = estimator.vectorized and not estimator.is_random
        if not (together and _evaluate_batch(estimator, observations, batch)):
            for row in np.flatnonzero(status == Status.OK).tolist():
                result = _evaluate_row(estimator, observations, row, rng)
                for name in _NUMBERS:
                    getattr(batch, name)[row] = getattr(result, name)
                status[row], reason[row] = result.status, result.reason
                for name, number in result.diagnostics.items():
                    if name not in diagnostics:
                        diagnostics[name] = np.full(size, np.nan)
                    diagnostics[name][row] = number
        _judge(estimator, batch)
    _add_cautions(estimator, observations, batch)
    for array in (value, se, lower, upper, status, reason):
        array.flags.writeable = False
    return batch


def call(estimator: Declaration, observations: Observations, row: int, rng: RowStreams) -> Any:
    """Call the function itself on one row, letting any exception through."""
    with use_streams(rng, row) as stream:
        if estimator.vectorized:
            return _call_on_batch(estimator, observations.row(row), stream)
        special: dict[str, Callable[[], Any]] = {
            "observations": lambda: observations.row(row),
            "rng": stream,
            "parts": lambda: estimator.parts,
        }
        arguments = [
            special[name]() if name in special else observations[name][row]
            for name in estimator.arguments
        ]
        return estimator.function(*arguments, **estimator.options)


def _call_on_batch(
    estimator: Declaration,
    observations: Observations,
    stream: Callable[[], np.random.Generator] | None = None,
) -> Any:
    """Call a vectorized function. Only a batch of one row has a random stream."""

    def argument(name: str) -> Any:
        if name == "rng" and stream:
            return stream()
        if name in ("observations", "parts"):
            return observations if name == "observations" else estimator.parts
        beside_ages = estimator.at_age and name in SCALAR_INPUTS
        return observations[name][:, None] if beside_ages else observations[name]

    return estimator.function(*map(argument, estimator.arguments), **estimator.options)


def _shape(estimator: Declaration, observations: Observations) -> tuple[int, ...]:
    """The shape of one row's estimate."""
    if not estimator.target.by:
        return ()
    sizes = {"year": len(observations.years), "age": len(observations.ages)}
    return tuple(sizes[dimension] for dimension in estimator.target.by)


def _pick_result(
    estimator: Declaration, observations: Observations, row: int | None, fit: Callable[[], Any]
) -> Any:
    """What a fit returns or, if it has several results, this estimator's. They share the fit."""
    if not estimator.results:
        return fit()
    # Kept with the result, the observations and options cannot be freed and their ids reused.
    data: tuple[int | None, ...] = (id(observations), row)
    if row is not None and set(estimator.arguments) <= DATA_INPUTS.keys():
        # A fit to records alone is shared with the estimators that it is a part of, too.
        data = tuple(id(observations[name][row]) for name in estimator.arguments)
    options = tuple((name, _as_key(value)) for name, value in estimator.options.items())
    key = (estimator.function, estimator.fit_id, options, data)
    returned, *_ = compute_once(key, lambda: (fit(), observations, estimator))
    if isinstance(returned, Estimate) and not returned.ok:
        return returned
    if not isinstance(returned, Mapping) or estimator.result_name not in returned:
        raise _BadReturnError(f"returned no result named {estimator.result_name!r}")
    return returned[estimator.result_name]


def _as_key(option: object) -> object:
    """Tell an option by its value or, if that cannot be hashed, by its identity."""
    try:
        hash(option)
    except TypeError:
        return id(option)
    return option


def _mark_missing(estimator: Declaration, observations: Observations, batch: Estimates) -> None:
    inputs = estimator.inputs
    absent = [observations.missing(name) for name in inputs if not estimator.wraps]
    for row in np.flatnonzero(np.any(absent, axis=0)).tolist():
        wanted = [want for name in inputs for want in observations.wanting(name, row)]
        batch.status[row] = Status.MISSING_INPUT
        batch.reason[row] = f"needs {', '.join(dict.fromkeys(wanted))}"
    if "year" in estimator.target.by and not observations.years.size:
        batch.status[:], batch.reason[:] = Status.MISSING_INPUT, "needs the years wanted"


def _evaluate_batch(estimator: Declaration, observations: Observations, batch: Estimates) -> bool:
    """Fill the batch from one call. Return False if that fails, so that rows are tried singly."""

    def call_without_randomness() -> Any:
        with forbid_random_draws():
            return _call_on_batch(estimator, observations)

    try:
        returned = _pick_result(estimator, observations, None, call_without_randomness)
        result = _as_estimate(returned, batch.value.shape)
    except (Exception, SystemExit):
        return False
    plain = result.status == Status.OK and not (result.reason or result.diagnostics)
    if np.ndim(result.value) == 0 or not plain:
        return False
    for name in _NUMBERS:
        getattr(batch, name)[:] = getattr(result, name)
    return True


def _evaluate_row(
    estimator: Declaration, observations: Observations, row: int, rng: RowStreams
) -> Estimate:
    shape = _shape(estimator, observations)
    try:
        returned = _pick_result(
            estimator, observations, row, lambda: call(estimator, observations, row, rng)
        )
        return _as_estimate(returned, (1, *shape) if estimator.vectorized else shape, shape)
    except _BadReturnError as error:
        return Estimate(status=Status.INVALID, reason=str(error))
    except MemoryError:
        raise  # It tells of the machine, and is no result of the estimator's.
    except (Exception, SystemExit) as error:
        return Estimate(status=Status.ERROR, reason=f"{type(error).__name__}: {error}")


def _as_estimate(returned: Any, *shapes: tuple[int, ...]) -> Estimate:
    """Check what came back against the first shape, and give it the last."""
    result = returned if isinstance(returned, Estimate) else Estimate(returned)
    numbers: list[Any] = []
    for name in _NUMBERS:
        given = getattr(result, name)
        if isinstance(given, float) and not shapes[0]:
            numbers.append(given)
            continue
        array = np.asarray(given) if not isinstance(given, dict | set) else np.asarray(None)
        if array.dtype.kind not in "fiu":
            raise _BadReturnError(f"returned {type(given).__name__} where a number is needed")
        if array.ndim == 0 and np.isnan(array):
            numbers.append(array)
        elif array.shape == shapes[0]:
            numbers.append(array.reshape(shapes[-1]))
        else:
            needed = f"shape {shapes[0]}" if shapes[0] else "one number"
            raise _BadReturnError(f"returned shape {array.shape} where {needed} is needed")
    diagnostics = {str(name): float(number) for name, number in result.diagnostics.items()}
    value, se, lower, upper = numbers
    return Estimate(value, se, lower, upper, Status(result.status), str(result.reason), diagnostics)


def _judge(estimator: Declaration, batch: Estimates) -> None:
    """Blank whatever is not a positive rate, say why, and fill in intervals."""
    usable = np.isfinite(batch.value) & (batch.value > 0)
    by_row = usable.reshape(len(batch), -1)
    succeeded = (batch.status == Status.OK) | (batch.status == Status.CAUTION)
    by_row[~succeeded] = False
    for row in np.flatnonzero(succeeded & ~by_row.all(axis=1)).tolist():
        if estimator.valid:
            batch.status[row], reason = Status.OUT_OF_RANGE, f"valid only for {estimator.valid}"
        else:
            worst = np.ravel(batch.value[row])[~by_row[row]][0]
            what = "NaN" if np.isnan(worst) else "a rate that is not positive and finite"
            batch.status[row], reason = Status.INVALID, f"returned {what}"
            by_row[row] = False
        batch.reason[row] = joined(reason, batch.reason[row]) if by_row[row].any() else reason
    for name in _NUMBERS:
        getattr(batch, name)[~usable] = np.nan
    if estimator.log_sd is None:
        lower, upper = batch.value - Z95 * batch.se, batch.value + Z95 * batch.se
    else:
        factor = np.exp(Z95 * estimator.log_sd)
        lower, upper = batch.value / factor, batch.value * factor
    np.copyto(batch.lower, lower, where=np.isnan(batch.lower))
    np.copyto(batch.upper, upper, where=np.isnan(batch.upper))


def _add_cautions(estimator: Declaration, observations: Observations, batch: Estimates) -> None:
    """Pass the doubts about its inputs on to each estimate, and let no doubtful one be OK."""
    # Given the whole of the observations, and naming no parts, it may have used any of them.
    uses_any = "observations" in estimator.arguments and not (estimator.parts or estimator.uses)
    used = list(observations) if uses_any else estimator.inputs
    for row, doubts in observations.doubts([] if estimator.wraps else used).items():
        if np.isfinite(batch.value[row]).any():
            batch.reason[row] = joined(batch.reason[row], *doubts)
    batch.status[(batch.status == Status.OK) & (batch.reason != "")] = Status.CAUTION


# A dry run as far as the checks of size, so that a study can be refused before it starts

_rehearsing: ContextVar[bool] = ContextVar("rehearsing", default=False)


class _Stop(BaseException):
    """Ends a rehearsal. It is no `Exception`, which would be caught and made a failed estimate."""

    def __init__(self, refusal: PastLimitError | None) -> None:
        self.refusal = refusal


@contextmanager
def size_checks() -> Iterator[None]:
    """Mark the part of a fit that checks it against the limits. A rehearsal goes no further."""
    try:
        yield
    except PastLimitError as refusal:
        if _rehearsing.get():
            raise _Stop(refusal) from None
        raise
    if _rehearsing.get():
        raise _Stop(None)


def rehearse(fit: Callable[[], object]) -> None:
    """Run a fit to the end of its `size_checks`, and raise any refusal that they make."""
    token = _rehearsing.set(True)
    try:
        fit()
    except _Stop as stop:
        if stop.refusal:
            raise stop.refusal from None
    finally:
        _rehearsing.reset(token)
