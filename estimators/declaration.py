"""What an estimator says of itself: what it takes, what it gives, and where it comes from."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Final, Literal, NamedTuple, Self

from opmodel.core.names import unknown
from opmodel.observed.observations import INPUTS
from opmodel.observed.targets import GROWTH_QUANTITIES, QUANTITIES, Quantity, Target

#: Arguments that are not observations: the whole of them, a random stream, and other estimators.
SPECIAL_INPUTS = ("observations", "rng", "parts")
Function = Callable[..., Any]
#: In ``uses``, this marks a part that must be a source of growth.
GROWTH: Final = "growth"
#: What a part must be: at-age (True), constant (False), either (None), or a source of growth.
PartKind = bool | Literal["growth"] | None


class Wrapping(NamedTuple):
    """How an estimator stands in for one of its parts, which it runs on inputs of its own making.

    It has that part's target and valid range. The parts report missing and doubtful inputs.

    Parameters
    ----------
    option
        The option that names the part.
    inputs, title
        From its options and its parts, these give the observations that it needs, and its title.
    """

    option: str
    inputs: Callable[[Mapping[str, Any], Mapping[str, Any]], tuple[str, ...]]
    title: Callable[[Mapping[str, Any], Mapping[str, Any]], str]


@dataclass(frozen=True)
class Declaration:
    """A function and what is said of it. `estimators.Estimator` describes the fields."""

    id: str
    function: Function
    estimates: Quantity = "M"
    at_age: bool = False
    group: str = "User"
    citation: str = ""
    valid: str = ""
    log_sd: float | None = None
    vectorized: bool = False
    slow: bool = False
    uses: Callable[[Mapping[str, Any]], Mapping[Any, PartKind]] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    parts: Mapping[str, Self] = field(default_factory=dict)
    title: str = ""
    target: Target = field(default_factory=Target)
    results: Mapping[str, Target] = field(default_factory=dict)
    result: str | None = None
    removes_fishing: bool = False
    declared_quantity: Quantity | None = None
    wraps: Wrapping | None = None

    def __post_init__(self) -> None:
        for name in self.arguments:
            if name not in INPUTS and name not in SPECIAL_INPUTS:
                raise ValueError(
                    f"estimator {self.id}: {unknown('input', name, [*INPUTS, *SPECIAL_INPUTS])} "
                    "(options go after a * in the argument list)"
                )
        if self.estimates not in QUANTITIES:
            raise ValueError(f'estimator {self.id}: estimates must be "M", "Z", "Linf" or "K"')
        if not all(isinstance(target, Target) for target in (self.target, *self.results.values())):
            raise ValueError(f"estimator {self.id}: a target is an opmodel.Target")
        self._settle_target()

    def _settle_target(self) -> None:
        """Make ``target`` and its shorthand, ``estimates`` and ``at_age``, say the same thing."""
        target = self.results[self.result_name] if self.results else self.target
        if self.estimates != "M":
            target = replace(target, quantity=self.estimates)
        if self.at_age and not target.by:
            target = replace(target, by=("age",))
        object.__setattr__(self, "target", target)
        object.__setattr__(self, "estimates", target.quantity)
        object.__setattr__(self, "at_age", "age" in target.by)

    @cached_property
    def _parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.function).parameters.values())

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        """The function's arguments, without its options."""
        return tuple(p.name for p in self._parameters if p.kind is not p.KEYWORD_ONLY)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The observations needed, those of its parts included."""
        if self.wraps and self.parts:
            return self.wraps.inputs(self.defaults | dict(self.options), self.parts)
        direct = [name for name in self.arguments if name in INPUTS]
        return tuple(
            dict.fromkeys(direct + [n for part in self.parts.values() for n in part.inputs])
        )

    @property
    def gives_growth(self) -> bool:
        """Whether its results include both Linf and K, so that it can feed other estimators."""
        quantities = {target.quantity for target in self.results.values()}
        return self.result is None and quantities >= set(GROWTH_QUANTITIES)

    @property
    def is_random(self) -> bool:
        """Whether it, or any of its parts, draws random numbers."""
        return "rng" in self.arguments or any(part.is_random for part in self.parts.values())

    @property
    def defaults(self) -> dict[str, Any]:
        """Every option with its default; ``inspect.Parameter.empty`` where one must be given."""
        return {p.name: p.default for p in self._parameters if p.kind is p.KEYWORD_ONLY}

    @property
    def unset(self) -> list[str]:
        """The options that have to be given before it can run."""
        settings = self.defaults | dict(self.options)
        return [name for name, value in settings.items() if value is inspect.Parameter.empty]

    @property
    def description(self) -> str:
        """The first paragraph of the function's docstring."""
        return " ".join((inspect.getdoc(self.function) or "").split("\n\n")[0].split())

    @property
    def name(self) -> str:
        """What to call it in text for readers: its title, or else its id."""
        return self.title or self.id

    @property
    def result_name(self) -> str:
        """Which of several results it gives: the one chosen, or else the first."""
        return self.result or next(iter(self.results), "")

    @property
    def fit_id(self) -> str:
        """The id that the results of one fit have in common."""
        return self.id.removesuffix(f".{self.result}") if self.result else self.id
