"""The folder that `estimate` writes: the page, its tables, and the study with its simulations."""

import hashlib
import json
from pathlib import Path

import pandas as pd
import tomli_w

from studies.ages.estimate.results import StockEstimate
from studies.errors import InputError
from studies.output.files import check_folder, write_csv, write_text
from studies.runtime import versions
from studies.simulation.design.study import Study
from studies.simulation.results import layout

PAGE = "estimate.html"
STUDY = "study.toml"
_ANSWERS = "estimate.csv"
_CONTROL_BLOCK = "m_at_age.ss"
_TABLES = ("shapes", "by_fishing", "m_at_age", "estimators", "assumptions")
_HEADING = "# Written by opmodel estimate. Edit a copy, and run it with opmodel run.\n"


def check(folder: Path, source: Path | None) -> None:
    """Refuse a folder in which something of the user's would be written over."""
    files = [PAGE, _ANSWERS, _CONTROL_BLOCK, STUDY, *(f"{name}.csv" for name in _TABLES)]
    check_folder(folder, files, [source])
    study = folder / STUDY
    if study.is_file() and not study.read_bytes().startswith(_HEADING.strip().encode()):
        raise InputError(f"{study} was not written by estimate; choose another --out")


def write_study(study: Study, folder: Path) -> Path:
    """Write the study file, and give the folder for its simulations.

    That is named after the study and the software, so a run with other options starts afresh
    beside it, and either can be resumed.
    """
    folder.mkdir(parents=True, exist_ok=True)
    settings = {"format_version": layout.STUDY_FILE_VERSION, **study.settings}
    write_text(folder / STUDY, _HEADING + tomli_w.dumps(settings))
    key = hashlib.sha256(json.dumps([study.identity, versions()]).encode()).hexdigest()
    return folder / "simulations" / key[:10]


def write(answer: StockEstimate, folder: Path, source: Path | None, sexes: int) -> Path:
    """Write one stock's tables and page, and give the page's path."""
    from studies.ages.estimate.report import page_of

    tables = answer.tables()
    for name in _TABLES:
        write_csv(folder / f"{name}.csv", tables[name])
    write_text(folder / _CONTROL_BLOCK, answer.stock_synthesis(sexes))
    write_text(folder / PAGE, page_of(answer, source.name if source else "", sexes).html())
    return folder / PAGE


def write_answers(table: pd.DataFrame, folder: Path) -> None:
    """Write the table that has a row for each group."""
    write_csv(folder / _ANSWERS, table)
