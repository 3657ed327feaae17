"""A report's list of references."""

from collections.abc import Iterable

from estimators.citations import cited_in


def references(citations: Iterable[str]) -> list[str]:
    """List each cited work once, alphabetically. A citation with no record stands as it is."""
    found: set[str] = set()
    for citation in citations:
        found.update([work.full for work in cited_in(citation)] or [citation])
    return sorted(found, key=str.casefold)
