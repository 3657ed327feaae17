"""How many scenarios a report lays out one by one, and what it says of the rest."""

from collections.abc import Iterator

from studies.output.blocks import Paragraph

#: Past this many, scenarios have their tables only in the CSV files.
MOST_SCENARIOS = 100


def where_the_rest_are(count: int, files: str, most: int = MOST_SCENARIOS) -> Iterator[Paragraph]:
    """Name the files that have all ``count`` scenarios, if only the first ``most`` are shown."""
    if count > most:
        yield Paragraph(f"The first {most} scenarios are here; all are in {files}.")
