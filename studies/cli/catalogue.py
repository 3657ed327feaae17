"""Commands about what is built in."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from studies.cli.shared import Format, emit, show
from studies.errors import InputError, located


def list_(
    what: Annotated[
        Literal["studies", "species", "estimators", "inputs"] | None,
        typer.Argument(help="studies, species, estimators or inputs: that list in detail."),
    ] = None,
    output: Format = "table",
) -> None:
    """List the built-in studies, species and estimators."""
    from studies.cli import listings
    from studies.output.display import from_frame

    if what or output != "table":
        emit(getattr(listings, what or "estimators")(), output)
        return
    estimators = listings.estimators()[["id", "estimates", "group", "default", "inputs"]]
    show(
        from_frame("Studies", listings.studies()[["study"]]),
        from_frame("Species", listings.species()[["species", "source"]]),
        from_frame("Estimators", estimators),
    )


def reproduce(
    table: Annotated[
        str, typer.Option(metavar="TEXT", help="Only tables whose name has this, as in 'SEDAR 27'.")
    ] = "",
    output: Format = "table",
) -> None:
    """Published tables beside ours, cell by cell.

    An unexplained difference exits 1.
    """
    from studies.life_history import reproduction

    cells = reproduction.all_cells()
    chosen = [cell for cell in cells if table.lower() in cell.table.lower()]
    if not chosen:
        titles = dict.fromkeys(cell.table for cell in cells)
        raise InputError(f"--table {table}: choose from {'; '.join(titles)}")
    if output == "table":
        show(*reproduction.text_tables(chosen))
    else:
        emit(reproduction.frame(chosen), output)
    if any(cell.status == reproduction.UNEXPLAINED for cell in chosen):
        raise typer.Exit(1)


def check(
    plugin: Annotated[str, typer.Argument(help="file.py, or file.py:name. Its code is run.")],
) -> None:
    """Check that a plug-in estimator keeps the contract."""
    from estimators.contract import check_estimator
    from studies.plugins import Loader, named

    with located(plugin):
        for member in named(plugin, Loader(Path.cwd())):
            check_estimator(member)
            print(f"{member.id}: keeps the contract")
