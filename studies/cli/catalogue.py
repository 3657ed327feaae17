"""Commands about what is built in."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from studies.cli.shared import Format, emit, show
from studies.errors import located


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
