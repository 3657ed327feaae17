"""Tables of what is built in, made from the registry and the catalogue."""

import pandas as pd

from estimators import registry
from estimators.contract import Estimator
from opmodel.observed.observations import INPUTS
from opmodel.stock.species import species_entry, species_names
from studies.io.text import read_toml
from studies.simulation.design.study_file import built_in_studies


def studies() -> pd.DataFrame:
    """List the built-in studies, with what each is about."""
    files = built_in_studies().items()
    return pd.DataFrame({"study": n, "description": read_toml(p)["description"]} for n, p in files)


def species() -> pd.DataFrame:
    """List the built-in species, with the source and standing of their values."""
    entries = {name: species_entry(name) for name in species_names()}
    return pd.DataFrame(
        {"species": n, "source": e["source"], **e["standing"]} for n, e in entries.items()
    )


def inputs() -> pd.DataFrame:
    """List the inputs that an estimator may ask for."""
    return pd.DataFrame(INPUTS.items(), columns=["input", "meaning"])


def _what_it_estimates(member: Estimator) -> str:
    if member.gives_growth:
        return "Linf and K"
    if member.wraps:
        return "M or Z"
    if "year" in member.target.by:
        return f"{member.estimates} by {' and '.join(member.target.by)}"
    return f"{member.estimates} at age" if member.at_age else member.estimates


def estimators() -> pd.DataFrame:
    """List the built-in and installed estimators, with what each declares."""
    return pd.DataFrame(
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
    )
