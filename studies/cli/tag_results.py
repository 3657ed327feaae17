"""What the tag models' outputs have in common: how each group's result is named and warned of."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from studies.cli.shared import group_prefix
from studies.errors import note
from studies.io.groups import title_of
from studies.output.files import json_text
from studies.tagging.analysis import CohortResult, TagResult

if TYPE_CHECKING:
    from studies.output.blocks import Picture

Result = CohortResult | TagResult


def warn(result: Result, message: str) -> None:
    """Give a warning, with the name of the group that it is about."""
    note(f"{title_of(result.labels)}: {message}" if result.labels else message)


def warn_of_reason(result: Result) -> None:
    """Warn of a failed or doubtful fit."""
    found = result.figures
    if found["reason"]:
        verdict = found["status"] if found["converged"] else "THE FIT FAILED"
        warn(result, f"{verdict}: {found['reason']}")


def print_json(results: Sequence[Result], objects: Iterable[dict[str, Any]]) -> None:
    """Print a lone result's object, or a list in which each begins with its group's labels."""
    labelled = [
        {f"by_{h}" if h in found else h: label for h, label in result.labels.items()} | found
        for result, found in zip(results, objects, strict=True)
    ]
    print(json_text(labelled if results[0].labels else labelled[0]))


def figure_heading(labels: Mapping[str, str], status: str, reason: str) -> str:
    """The group's name and, if there is a reason to give, its status."""
    verdict = f"{status.capitalize()}: {reason}" if reason else ""
    return ". ".join(filter(None, [title_of(labels), verdict]))


def figures_of(
    results: Sequence[Result], draw: Callable[[Any, str], Iterable["Picture"]]
) -> Iterator["Picture"]:
    """Draw each group's fit, headed by the group and its status. Its files share a prefix."""
    for number, result in enumerate(results, 1):
        prefix = group_prefix(number, result.labels)
        heading = figure_heading(result.labels, result.figures["status"], result.figures["reason"])
        for picture in draw(result.fit, heading) if result.fit else ():
            yield replace(picture, name=prefix + picture.name)
