"""The commands that list what is built in and check a plug-in, and their printing of a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from studies.errors import located

if TYPE_CHECKING:
    import pandas as pd

    from estimators.contract import Estimator

Format = Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print.")]
Rows = list[dict[str, Any]]


def print_table(table: "pd.DataFrame", format: str, title: str = "", digits: int = 3) -> None:
    """Print a data frame in the form that ``--format`` asks for."""
    from studies.output.display import from_frame, plain_text
    from studies.output.files import csv_text, json_text

    if format == "table":
        print(plain_text(from_frame(title, table, digits)), end="")
    else:
        print(csv_text(table) if format == "csv" else json_text(table) + "\n", end="")


def list_(
    what: Annotated[
        Literal["studies", "species", "estimators", "inputs"] | None,
        typer.Argument(help="studies, species, estimators or inputs: that list in detail."),
    ] = None,
    output: Format = "table",
) -> None:
    """List the built-in studies, species and estimators."""
    import pandas as pd

    if what or output != "table":
        lists = {"studies": _studies, "species": _species, "inputs": _inputs}
        print_table(pd.DataFrame(lists.get(what or "", _estimators)()), output)
        return
    print_table(pd.DataFrame(_studies())[["study"]], output, "Studies")
    print()
    print_table(pd.DataFrame(_species())[["species", "source"]], output, "Species")
    print()
    columns = ["id", "estimates", "group", "default", "inputs"]
    print_table(pd.DataFrame(_estimators())[columns], output, "Estimators")


def _studies() -> Rows:
    """List the built-in studies, with what each is about."""
    from studies.io.text import read_toml
    from studies.simulation.builtin import built_in_studies

    files = built_in_studies().items()
    return [{"study": n, "description": read_toml(p)["description"]} for n, p in files]


def _species() -> Rows:
    """List the built-in species, with the source and standing of their values."""
    from opmodel.stock.species import species_entry, species_names

    entries = {name: species_entry(name) for name in species_names()}
    return [{"species": n, "source": e["source"], **e["standing"]} for n, e in entries.items()]


def _inputs() -> Rows:
    """List the inputs that an estimator may ask for."""
    from opmodel.observed.observations import INPUTS

    return [{"input": name, "meaning": meaning} for name, meaning in INPUTS.items()]


def _what_it_estimates(member: "Estimator") -> str:
    if member.gives_growth:
        return "Linf and K"
    if member.wraps:
        return "M or Z"
    if "year" in member.target.by:
        return f"{member.estimates} by {' and '.join(member.target.by)}"
    return f"{member.estimates} at age" if member.at_age else member.estimates


def _estimators() -> Rows:
    """List the built-in and installed estimators, with what each declares."""
    from estimators import registry

    return [
        {
            "id": member.id,
            "estimates": _what_it_estimates(member),
            "group": member.group,
            "default": "yes" if member.id in registry.DEFAULT else "",
            "inputs": ", ".join(member.configure().inputs),
            "options": ", ".join(member.defaults),
            "log_sd": member.log_sd,
            "valid": member.valid,
            "citation": member.citation,
            "description": member.description,
            "title": member.name,
        }
        for member in registry.registered().values()
    ]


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
