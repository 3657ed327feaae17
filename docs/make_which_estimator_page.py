"""Rewrite the findings in docs/which-estimator.md, docs/many-stocks.md and the README.

    opmodel run many-stocks
    python docs/make_which_estimator_page.py many-stocks-results THEN.csv

THEN.csv is the table of stocks of Then and others (2015), which is not part of this project.
"""

import re
import shutil
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

import studies
from studies.output.display import TextTable, markdown, number, percent, with_mcse
from studies.simulation.report import drawn
from studies.simulation.report.subject import Subject, factor, log_bias
from studies.simulation.results import layout

DOCS = Path(__file__).parent
FITTED_TO_THEN = {
    *("then_2015_tmax", "then_2015_growth"),
    *("hamel_cope_2022", "hamel_cope_2022_k", "combined_prior"),
}
#: The README's rows: the evidence, and the estimator that stands for it.
HEADLINE = {
    "The oldest age": "hamel_cope_2022",
    "Age at maturity": "jensen_1996_tmat",
    "A catch curve, whose Z is taken for M": "chapman_robson",
    "Growth, as one M for all ages": "then_2015_growth",
    "K alone": "jensen_1996_k",
    "Weight at age, unscaled": "lorenzen_1996",
}


def real_scores(subject: Subject, table: Path) -> pd.DataFrame:
    """Score the study's estimators on the real stocks. Those that cannot be have empty rows."""
    at_age = subject.summary["at_age"].to_series()
    constant = at_age.index[~at_age.astype(bool)].tolist()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", studies.Note)  # Many estimators lack their inputs there.
        scores = studies.compare(table, constant).scores
    return scores.set_index("estimator").reindex(subject.ranking["estimator"])


def errors(subject: Subject, real: pd.DataFrame) -> TextTable:
    """Set each estimator's simulated error beside its error on the real stocks."""
    rows = []
    for row in subject.ranking.to_dict("records"):
        name = row["estimator"]
        own, mark = real.loc[name], " †" if name in FITTED_TO_THEN else ""
        simulated = [with_mcse(row["error"], row["error_mcse"]), log_bias(row["least_log_bias"])]
        on_real = [number(own["log_rmse"], 2) + mark, log_bias(own["log_bias"])]
        failed = percent(row["failure_rate"])
        rows.append([subject.names[name], name, *simulated, failed, *on_real, number(own["n"], 0)])
    headers = ["Estimator", "Id", "log error (MCSE)", "log bias", "failed"]
    headers += ["log error", "log bias", "stocks"]
    return TextTable("", headers, rows, ["", "", *["Simulated"] * 3, *["Real"] * 3], left=(0, 1))


def headline(subject: Subject, real: pd.DataFrame) -> TextTable:
    """Give the typical factor of one estimator for each kind of evidence."""
    error = subject.ranking.set_index("estimator")["error"]
    rows = [
        [evidence, name, factor(error[name]), factor(real["log_rmse"][name])]
        for evidence, name in HEADLINE.items()
    ]
    simulated = f"{subject.study['replicates']:,} simulated stocks"
    headers = ["M from", "Estimator", simulated, "Real stocks (Then et al. 2015)"]
    return TextTable("", headers, rows, left=(0, 1))


def put(page: Path, tables: dict[str, TextTable]) -> None:
    """Replace what stands between each table's two comments."""
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        found = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if found is None:
            raise ValueError(f"{page} has no place for the table {name!r}")
        written = markdown(replace(table, title=""))
        text = f"{text[: found.start(1)]}\n{written}\n{text[found.end(1) :]}"
    page.write_text(text, encoding="utf-8")


def main(folder: Path, table: Path) -> None:
    """Bring the pages up to date with a result folder of many-stocks."""
    subject = Subject(studies.open_results(folder))
    real = real_scores(subject, table)
    by_data, by_stock = drawn.choice_tables(subject, "base")
    oldest_age = drawn.oldest_age_table(subject.results.m_times_tmax)
    put(DOCS / "which-estimator.md", {"by data": by_data, "errors": errors(subject, real)})
    put(DOCS / "many-stocks.md", {"by stock": by_stock, "oldest age": oldest_age})
    put(DOCS.parent / "README.md", {"headline": headline(subject, real)})
    shutil.copyfile(folder / layout.FIGURES / "bias_by_draw.png", DOCS / "images/many-stocks.png")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
