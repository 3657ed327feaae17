"""Doubting a file of fish or catches that holds more than one species."""

from studies.io.groups import NOT_GIVEN, grouped
from studies.io.headers import header_key
from studies.io.table import Table

_SPECIES = (
    *("species", "speciesname", "speciescode", "speciesid", "spp", "sppcode", "speccode"),
    *("commonname", "scientificname", "taxon"),
)


def doubt_pooled_species(table: Table) -> None:
    """Keep a caution on a table in which some group would pool several species."""
    for header in table.unused:
        if header_key(header) not in _SPECIES:
            continue
        texts = table.other_columns()[header]
        for group in table.groups():
            own = [texts[row] for row in group.rows]
            names = {one.labels[header] for one in grouped({header: own}, len(own))}
            if len(names - {NOT_GIVEN}) > 1:
                table.guess(f"several species are pooled; to part them, give --by {header}")
