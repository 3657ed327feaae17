"""Counts, lists and ranges as they are written in a sentence."""

from collections.abc import Iterable

import pandas as pd

from estimators.citations import cited_in
from studies.output.display import percent

_MOST_NAMED = 6


def listed(items: Iterable[object], most: int = _MOST_NAMED) -> str:
    """Join items as "a, b and c", or with semicolons if any has a comma of its own."""
    words = [str(item) for item in items]
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most} more"]
    if len(words) < 2:
        return "".join(words)
    if any(", " in word for word in words):
        return f"{'; '.join(words[:-1])}; and {words[-1]}"
    return f"{', '.join(words[:-1])} and {words[-1]}"


def sentence(text: str) -> str:
    """End a reason or a remark with a full stop, unless it has one or is a question."""
    return text if text.endswith((".", "?")) else f"{text}."


def counted(count: int, noun: str) -> str:
    """Write a number with its noun, such as "1 scenario" or "1,000 replicates"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def in_scenarios(count: int, total: int) -> str:
    """Say in how many scenarios a thing held, to follow a verb. With one scenario, say nothing."""
    if total == 1:
        return ""
    if count == total:
        return " in both scenarios" if total == 2 else f" in all {total:,} scenarios"
    return f" in {count or 'none'} of the {total:,} scenarios"


def span(low: str, high: str) -> str:
    """Write a range, or one value if its ends are the same."""
    return low if low == high else f"{low} to {high}"


def percent_span(values: pd.Series, signed: bool = False, digits: int = 1) -> str:
    """Write the range of some fractions in per cent."""
    low, high = values.min(), values.max()
    return span(
        percent(low, signed=signed, digits=digits), percent(high, signed=signed, digits=digits)
    )


def points(change: float, mcse: float = float("nan")) -> str:
    """Write a difference between two fractions in percentage points, without the unit."""
    return percent(change, mcse, signed=True).replace("%", "")


# A report's list of references.


def references(citations: Iterable[str]) -> list[str]:
    """List each cited work once, alphabetically. A citation with no record stands as it is."""
    found: set[str] = set()
    for citation in citations:
        found.update([work.full for work in cited_in(citation)] or [citation])
    return sorted(found, key=str.casefold)
