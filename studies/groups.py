"""The one runner of an analysis over groups of rows: its progress, and a group's failure."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from estimators.results import Status, Verdict
from opmodel.observed.messages import Message
from studies.errors import collecting_messages, tell
from studies.io.groups import title_of
from studies.output.progress import Progress, progress_bar
from studies.output.wording import listed

Data = TypeVar("Data")
Result = TypeVar("Result")
#: A group's value under each header of ``by``. Rows that are not grouped have none.
Labels = Mapping[str, str]


class NoEstimateError(ValueError):
    """One group's data give no estimate. ``status`` says of what kind the failure is."""

    def __init__(self, reason: str, status: Status = Status.OUT_OF_RANGE) -> None:
        super().__init__(reason)
        self.status = status


def fit_groups(
    groups: Sequence[tuple[Labels, Data]],
    fit: Callable[[Data], Result],
    failed: Callable[[Verdict], Result],
    progress: Progress = False,
    all_may_fail: bool = False,
) -> list[tuple[Labels, Result]]:
    """Fit each group. One that raises a ValueError gets the result ``failed``, with the reason.

    If every group fails so, the first failure is raised, unless ``all_may_fail``.
    """
    results, failures = [], []
    told: list[tuple[Labels, list[Message]]] = []
    with progress_bar("Groups", len(groups), progress) as advance:
        for labels, data in groups:
            with collecting_messages(hold=True) as messages:
                try:
                    results.append((labels, fit(data)))
                except ValueError as error:
                    status = error.status if isinstance(error, NoEstimateError) else Status.ERROR
                    results.append((labels, failed(Verdict(status, str(error)))))
                    failures.append(error)
            told.append((labels, messages))
            advance(1)
    tell(*group_messages(told))
    if failures and len(failures) == len(groups) and not all_may_fail:
        raise failures[0]
    return results


def group_messages(groups: Iterable[tuple[Labels | str, Iterable[Message]]]) -> list[Message]:
    """Give each of the groups' messages once. One that only some gave is about those groups.

    A group is named by its labels, or by a title such as an estimator's id.
    """
    groups = list(groups)
    givers: dict[Message, list[str]] = {}
    for labels, messages in groups:
        title = labels if isinstance(labels, str) else title_of(labels)
        for message in dict.fromkeys(messages):
            givers.setdefault(message, []).append(title)
    return [
        message
        if len(titles) == len(groups)
        else message._replace(about=": ".join(filter(None, [listed(titles), message.about])))
        for message, titles in givers.items()
    ]


def file_prefix(number: int, labels: Labels) -> str:
    """Give what the names of a group's files begin with; nothing if the rows are not grouped."""
    words = re.sub(r"\W+", "_", " ".join(labels.values()))
    return f"{number}_{words[:40]}_" if labels else ""
