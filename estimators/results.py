"""What an estimator returns: an estimate or a batch of them, with a status and its reason.

A model's fit has the same status and reason as its `Verdict`, and gives them as messages too.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.observed.messages import Message

#: The normal quantile of a two-sided 95% interval.
Z95 = 1.959963984540054
_BETWEEN_REASONS = " | "


class Status(IntEnum):
    """How an estimate came out. The numbers are stored in result files.

    Attributes
    ----------
    OK
        The estimate can be used.
    ERROR
        The estimator raised an exception.
    INVALID
        It returned something other than a positive rate.
    NOT_CONVERGED
        Its fit did not converge.
    AT_BOUND
        Its fit ended on a bound.
    OUT_OF_RANGE
        The inputs are outside the range that it is valid for.
    MISSING_INPUT
        An input that it needs was not given.
    CAUTION
        There is an estimate, but it rests on a guess about the data or on a poor goodness of fit.
    """

    OK = 0
    ERROR = 1
    INVALID = 2
    NOT_CONVERGED = 3
    AT_BOUND = 4
    OUT_OF_RANGE = 5
    MISSING_INPUT = 6
    CAUTION = 7

    @property
    def words(self) -> str:
        """The status as readers see it, such as "not converged"."""
        return self.name.lower().replace("_", " ")


#: The statuses that come with an estimate. All others are failures.
USABLE = (Status.OK, Status.CAUTION)


def joined(*reasons: str) -> str:
    """Several reasons as one, each said once, and empty ones left out."""
    parts = [part for reason in reasons for part in reason.split(_BETWEEN_REASONS) if part]
    return _BETWEEN_REASONS.join(dict.fromkeys(parts))


def separated(reason: str) -> list[str]:
    """The reasons that `joined` made into one."""
    return reason.split(_BETWEEN_REASONS)


def verdict_messages(status: str, reason: str, about: str = "") -> list[Message]:
    """Give a caution for each reason behind a status, or one that says how the fit failed.

    The status is in `Status.words`, as a table has it.
    """
    if status not in (Status.OK.words, Status.CAUTION.words):
        causes = "; ".join(separated(reason))
        return [Message(f"{status}: {causes}" if causes else status, "caution", about)]
    return [Message(text, "caution", about) for text in separated(reason) if text]


class Verdict(NamedTuple):
    """A fit's status, with the reason for a failure or any caution about a success.

    Parameters
    ----------
    status, reason
        Whether the fit passed its checks, and the reason or caution in words, if there is one.
    """

    status: Status
    reason: str

    def doubting(self, *cautions: str) -> "Verdict":
        """The verdict with these cautions added. A failure stays as it is.

        Parameters
        ----------
        *cautions
            Reasons to doubt the estimate. Empty ones are left out.
        """
        if self.status not in USABLE or not any(cautions):
            return self
        return Verdict(Status.CAUTION, joined(self.reason, *cautions))

    @property
    def messages(self) -> tuple[Message, ...]:
        """A caution for each reason to doubt a success, or one that says how the fit failed."""
        return tuple(verdict_messages(Status(self.status).words, self.reason))


#: What the repr of a fit shows of its verdict, and of its estimate.
VERDICT = ("verdict.status", "verdict.reason")
ESTIMATE = ("estimate.value", "estimate.se", "estimate.lower", "estimate.upper")


class Judged:
    """A result with a ``verdict``, and perhaps ``notes``."""

    @property
    def messages(self) -> tuple[Message, ...]:
        """Its cautions or its failure, and then any notes, each as an `opmodel.Message`."""
        return (*self.verdict.messages, *map(Message, self._notes))

    @property
    def _notes(self) -> tuple[str, ...]:
        return getattr(self, "notes", ())

    if TYPE_CHECKING:

        @property
        def verdict(self) -> Verdict: ...


@short_repr("value", "se", "lower", "upper", "status", "reason")
@dataclass(frozen=True)
class Estimate(Judged):
    """One estimate, per year: a number, or one for each age.

    Parameters
    ----------
    value
        The estimated rate.
    se
        Its standard error, if it has one.
    lower, upper
        The ends of a 95% interval. An estimator that gives ``se`` alone gets the normal interval.
    status
        How the estimate came out.
    reason
        Why the status is not OK. An estimator that gives a reason alone gets the status CAUTION.
    diagnostics
        Named numbers that a study stores and averages.
    """

    value: Any = np.nan
    se: Any = np.nan
    lower: Any = np.nan
    upper: Any = np.nan
    status: Status = Status.OK
    reason: str = ""
    diagnostics: Mapping[str, float] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether there is an estimate to use: the status is OK, or CAUTION with its reason."""
        return self.status in USABLE

    @property
    def verdict(self) -> Verdict:
        """The status and the reason together."""
        return Verdict(self.status, self.reason)


class FitWithEstimate(Judged):
    """A fit whose verdict is that of its ``estimate``."""

    estimate: Estimate

    @property
    def verdict(self) -> Verdict:
        """Whether the estimate can be used, with the reason for a failure or a caution."""
        return self.estimate.verdict


def out_of_range(reason: str) -> Estimate:
    """A failed estimate, for inputs that the method is not valid for."""
    return Estimate(status=Status.OUT_OF_RANGE, reason=reason)


def multiplied(estimate: Estimate, factor: Floats | float) -> Estimate:
    """Multiply an estimate, its error and its interval by a factor that is taken as known."""
    numbers = {name: getattr(estimate, name) * factor for name in ("value", "se", "lower", "upper")}
    return replace(estimate, **numbers)


@short_repr(
    "value", "se", status=lambda batch: Counter(Status(code).words for code in batch.status)
)
@dataclass(frozen=True)
class Estimates:
    """A batch of estimates: a row for each stock or replicate, and a column for each age if any.

    A failed estimate is NaN. An at-age estimate that is out of range at some ages keeps the rest.
    Indexing by a row gives its `Estimate`.

    Parameters
    ----------
    value, se, lower, upper
        Each row's rate per year, its standard error, and the ends of its 95% interval.
    status
        Each row's `Status`, as a number.
    reason
        Each row's reason for failing, or its caution; otherwise empty.
    diagnostics
        Named numbers, with a value for each row.
    """

    value: Floats
    se: Floats
    lower: Floats
    upper: Floats
    status: NDArray[np.int8]
    reason: NDArray[np.object_]
    diagnostics: Mapping[str, Floats]

    def __getitem__(self, row: int) -> Estimate:
        numbers = (self.value[row], self.se[row], self.lower[row], self.upper[row])
        diagnostics = {name: float(values[row]) for name, values in self.diagnostics.items()}
        return Estimate(*numbers, Status(self.status[row]), self.reason[row], diagnostics)

    def __len__(self) -> int:
        return len(self.status)
