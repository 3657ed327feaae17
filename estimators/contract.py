"""The contract: an estimator is a function whose arguments name the observations it needs.

`estimator` declares one, `Estimator` configures and runs it, and `check_estimator` tests that a
plug-in keeps the contract.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, get_type_hints, overload

import cloudpickle
import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from estimators.declaration import GROWTH, Declaration, Function, PartKind
from estimators.evaluation import call, default_streams, evaluate
from estimators.results import Estimate, Estimates, Status
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr
from opmodel.observed.observations import RECORDS, Observations


@short_repr("id", "title", "estimates", "at_age", "inputs", "options")
@dataclass(frozen=True)
class Estimator(Declaration):
    """A declared estimator, ready to configure and run. `estimator` makes one from a function.

    Parameters
    ----------
    id, title
        The name that is typed, and the one that people use for the method.
    function
        The function that was declared.
    target, estimates, at_age
        What it estimates; and from that, the quantity and whether there is a value at each age.
    results, result
        The targets of a fit that gives several results, and which of them this one stands for.
    group, citation, valid, log_sd, vectorized, slow, uses, removes_fishing, wraps
        As given to `estimator`.
    options, parts
        The options that `configure` has set, and the estimators that they name.
    declared_quantity
        What it was declared to estimate, kept by `configure` since its parts can change that.
    """

    def configure(
        self,
        label: str | None = None,
        among: Mapping[str, "Estimator"] | None = None,
        /,
        **options: Any,
    ) -> "Estimator":
        """A copy under another id, or with options set.

        Parameters
        ----------
        label
            The copy's id, which is also what readers see it called.
        among
            Estimators by label. An option that names one is looked up here before the registry.
        **options
            Values for the function's keyword-only arguments.
        """
        refuse_unknown(f"option of {self.id}", options, self.defaults)
        checked = {name: self._checked(name, value) for name, value in options.items()}
        new = replace(self, options={**self.options, **checked})
        if label and label != self.id:
            new = replace(new, id=label, title="")
        if self.uses is None or new.unset:
            return new
        from estimators import registry  # It imports this module, to declare the estimators.

        known, parts = {**self.parts, **(among or {})}, {}
        for name, kind in self.uses(self.defaults | dict(new.options)).items():
            if isinstance(name, str):
                parts[name] = known.get(name) or registry.get(name)
                self._check_part(name, parts[name], kind)
        return new._standing_in(parts) if self.wraps else new._built_from(parts)

    def split(self) -> list["Estimator"]:
        """An estimator for each of its named results, as ``id.name``; or itself, if it has none."""
        if self.result or not self.results:
            return [self]
        # Without the first result's shorthand, each takes its target from its own entry.
        plain: dict[str, Any] = {"estimates": "M", "at_age": False}
        return [
            replace(
                self, id=f"{self.id}.{name}", title=f"{self.name}, {name}", result=name, **plain
            )
            for name in self.results
        ]

    def split_growth(self) -> list["Estimator"]:
        """Those of its results that are of growth, as `split` gives them."""
        return [member for member in self.split() if member.target.is_growth]

    def apply(
        self,
        observations: Observations,
        rng: Callable[[int], np.random.Generator] | None = None,
    ) -> Estimates:
        """Run on a batch. A failure is a status for its own row; nothing is raised.

        Parameters
        ----------
        observations
            The inputs of one stock or of many.
        rng
            Gives a row's random stream, for an estimator that asks for one. Without it, one that
            is called by another estimator draws from that one's replicate, and any other has the
            same fixed stream in every row.
        """
        if self.unset:
            raise ValueError(f"estimator {self.id} needs the option {self.unset[0]}")
        return evaluate(self, observations, rng or default_streams(self.fit_id))

    def __call__(self, ages: Any = (), time_of_year: float = 0.0, **inputs: Any) -> Estimate:
        """Run on one stock, as in ``hoenig_1983(tmax_yr=16).value``.

        Parameters
        ----------
        ages, time_of_year, **inputs
            As for `opmodel.Observations`.
        """
        return self.apply(Observations(ages, time_of_year, **inputs))[0]

    def _built_from(self, parts: Mapping[str, "Estimator"]) -> "Estimator":
        """A copy with these parts. If any estimates Z, so does the whole: the F is still in it."""
        declared = self.declared_quantity or self.estimates
        from_z = any(part.estimates == "Z" for part in parts.values())
        quantity = "Z" if from_z and not self.removes_fishing else declared
        return replace(
            self,
            parts=parts,
            slow=self.slow or any(part.slow for part in parts.values()),
            estimates=quantity,
            target=replace(self.target, quantity=quantity),
            declared_quantity=declared,
        )

    def _standing_in(self, parts: Mapping[str, "Estimator"]) -> "Estimator":
        """A copy with these parts, and with the target of the one that it wraps."""
        assert self.wraps
        options = self.defaults | dict(self.options)
        inner = parts[options[self.wraps.option]]
        if inner.target.is_growth:
            raise ValueError(f"{self.id}: {inner.id} estimates growth, not mortality")
        self.wraps.inputs(options, parts)  # This refuses a part that it cannot feed.
        return replace(
            self,
            parts=parts,
            slow=any(part.slow for part in parts.values()),
            title=self.wraps.title(options, parts),
            valid=inner.valid,
            target=inner.target,
            estimates=inner.estimates,
            at_age=inner.at_age,
        )

    def _check_part(self, name: str, part: "Estimator", kind: PartKind) -> None:
        if part.unset:
            raise ValueError(f"{self.id}: {name} is not ready to run")
        if kind == GROWTH:
            if not part.gives_growth:
                raise ValueError(f"{self.id}: {name} does not give both Linf and K")
            return
        if part.target.is_growth and not self.target.is_growth:
            raise ValueError(f"{self.id}: {name} estimates growth, not mortality")
        if kind not in (None, part.at_age):
            wanted = "an at-age" if kind else "a constant"
            raise ValueError(f"{self.id}: {name} is not {wanted} estimator")
        if "year" in part.target.by and "year" not in self.target.by and not self.wraps:
            raise ValueError(f"{self.id}: {name} gives a schedule for each year, not one")

    def _checked(self, name: str, value: Any) -> Any:
        """An option's value, converted and checked by the annotation of its argument."""
        try:
            annotation = get_type_hints(self.function, include_extras=True).get(name, Any)
        except NameError:
            return value
        config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
        try:
            return TypeAdapter(tuple[annotation], config=config).validate_python([value])[0]  # type: ignore[valid-type]
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join([name, *(str(part) for part in first["loc"][1:] if type(part) is int)])
            cause = first["msg"].removeprefix("Value error, ")
            raise ValueError(f"option {place} of {self.id}: {cause} (got {value!r})") from None


#: An estimator's ``parts`` argument: those that it calls, by the names that its options give.
Parts = Mapping[str, Estimator]


@overload
def estimator(function: Function, /) -> Estimator: ...
@overload
def estimator(**declaration: Any) -> Callable[[Function], Estimator]: ...
def estimator(
    function: Function | None = None, /, **declaration: Any
) -> Estimator | Callable[[Function], Estimator]:
    """Declare a function as an estimator.

    Parameters
    ----------
    function
        Its arguments name its inputs (see ``opmodel list inputs``), and keyword-only arguments
        are its options. It returns a rate per year, or an `Estimate`.
    **declaration
        Any of the following.

    Other Parameters
    ----------------
    id : str
        By default the function's name.
    title : str
        What a report calls it, such as "Jensen 1996, from K". By default, its id.
    target : opmodel.Target
        What it estimates. By default, one M for the scored ages.
    estimates : {"M", "Z", "Linf", "K"}
        Short for the target's quantity.
    at_age : bool
        Short for a target by age: it returns one value for each age.
    results : dict of str to opmodel.Target
        For one fit with several results, in place of a target. The function returns a dictionary
        with the same keys, and a study scores each result as ``id.key``. With one result of Linf
        and one of K, it is a source of growth for ``from_lengths``.
    group, citation : str
        The heading that tables put it under, and its source.
    valid : str
        Its valid range in words. With this, a result that is not a positive number is reported as
        out of range; without it, as invalid.
    log_sd : float
        A published prediction SD on the log scale, which gives it an interval.
    vectorized : bool
        Whether it takes a whole batch as arrays. Otherwise it is called for one stock at a time.
    slow : bool
        Whether it takes long enough that work should be handed out in small chunks.
    uses : callable
        For an estimator with a ``parts`` argument. From its options, this gives the id of each
        estimator that it calls, and whether that one must be at-age (None for either). If any of
        them estimates Z, so does this one.
    removes_fishing : bool
        Whether it takes F out of its parts' estimates of Z, and so does estimate M.
    wraps : estimators.declaration.Wrapping
        For one that runs a part on other inputs, and takes that part's target.

    Examples
    --------
    >>> @estimator(citation="Our rule of thumb")
    ... def four_over_tmax(tmax_yr):
    ...     return 4 / tmax_yr
    >>> float(four_over_tmax(tmax_yr=16).value)
    0.25
    """
    fields = {key: value for key, value in declaration.items() if key != "id"}
    ways = [{"target"}, {"results"}, {"estimates", "at_age"}]
    if sum(bool(way & fields.keys()) for way in ways) > 1:
        raise ValueError("say what it estimates once: by target, results, or estimates and at_age")

    def declare(function: Function) -> Estimator:
        return Estimator(declaration.get("id", function.__name__), function, **fields)

    return declare if function is None else declare(function)


def family(**shared: Any) -> Callable[..., Callable[[Function], Estimator]]:
    """`estimator` with the part of a declaration that several estimators share filled in."""
    return lambda **declaration: estimator(**(shared | declaration))


# Checking a plug-in


class ContractError(ValueError):
    """An estimator breaks the contract; the message says how."""


def check_estimator(candidate: object, observations: Observations | None = None) -> None:
    """Raise `ContractError`, explaining the fault, unless an estimator keeps the contract.

    It must give a positive rate of the declared shape for ordinary stocks (or ``observations``),
    give the same answer twice and whatever other stocks are in the batch, and be fit to send to a
    worker process.

    Parameters
    ----------
    candidate
        The estimator, with any options that it needs set.
    observations
        The stocks to try it on; by default, three made-up ones with every kind of data.
    """
    if not isinstance(candidate, Estimator):
        raise ContractError(f"{candidate!r} is not an estimator: put @estimator above its def")
    name = candidate.id
    if candidate.unset:
        options = ", ".join(f"{option}=..." for option in candidate.unset)
        raise ContractError(
            f"{name} has options with no default: check {name}.configure({options})"
        )
    for member in candidate.configure().split():
        _check_on(member, observations or make_example_stocks())


def _check_on(member: Estimator, stocks: Observations) -> None:
    name = member.id
    first = member.apply(stocks)
    _explain_failures(member, stocks, first)
    if not _same(first.value, member.apply(stocks).value):
        raise ContractError(
            f"{name} gives different answers for the same inputs; "
            "for random numbers, add an argument named rng and use only that"
        )
    if not _same(first.value[-1], member.apply(stocks.row(stocks.size - 1)).value[0]):
        raise ContractError(f"{name}'s answer for one stock depends on the others in the batch")
    try:
        cloudpickle.dumps(member)
    except Exception as error:
        raise ContractError(f"{name} cannot be sent to a worker process: {error}") from error


def _same(a: object, b: object) -> bool:
    return np.array_equal(np.asarray(a), np.asarray(b), equal_nan=True)


def _explain_failures(member: Estimator, stocks: Observations, results: Estimates) -> None:
    raised = np.flatnonzero(results.status == Status.ERROR).tolist()
    invalid = np.flatnonzero(results.status == Status.INVALID).tolist()
    if raised:
        reason = results.reason[raised[0]]
        hint = " Inputs are read-only; copy one to change it." if "read-only" in reason else ""
        try:
            call(member, stocks, raised[0], np.random.default_rng)  # Again, for its traceback.
        except (Exception, SystemExit) as error:
            raise ContractError(f"{member.id} raised {reason}.{hint}") from error
        raise ContractError(f"{member.id} raised {reason}, but not when it was called again")
    if invalid:
        reason = results.reason[invalid[0]]
        undeclared = "shape" in reason and not member.at_age
        hint = " For one value at each age, declare at_age=True." if undeclared else ""
        raise ContractError(f"{member.id} {reason}.{hint}")
    if not np.isfinite(results.value).any():
        raise ContractError(f"{member.id} gave no estimate for any stock: {results.reason[0]}")


def make_example_stocks() -> Observations:
    """Three made-up stocks with every input, and data that follow M = 0.2 with fishing."""
    records: dict[str, Any] = {name: kind.example() for name, kind in RECORDS.items()}
    return Observations(
        np.arange(1.0, 11),
        years=range(1, 6),
        tmax_yr=[20, 12, 30],
        linf_cm=[100, 80, 120],
        k_per_yr=[0.2, 0.25, 0.1],
        t0_yr=-0.5,
        tmat_yr=4,
        temp_c=12,
        lw_a=0.01,
        lw_b=3,
        gsi=0.1,
        body_mass_kj=45_000,
        lc_cm=30,
        mean_length_cm=50,
        **records,
    )
