"""What `compare` gives: the estimates, and their scores where M was measured directly."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.results import joined
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations
from studies.groups import Labels
from studies.life_history.estimation import age_column
from studies.life_history.read.stocks import Stocks, some_stocks
from studies.life_history.stock_groups import groups_of, with_status
from studies.output.report import Report, Reportable
from studies.output.tables import stacked


@dataclass(frozen=True, repr=False)
class Comparison(Reportable):
    """Estimates in long form and what was left out, as `compare` returns them.

    Parameters
    ----------
    stocks
        The stocks that were compared.
    estimates
        A row for each stock, estimator and age; ``age`` is empty for a constant estimator.
        ``lower`` and ``upper`` are a published 95% prediction interval, where there is one.
        Stocks that were read in groups have their labels in the first columns.
    skipped
        For each ``(estimator, reason)``, the number of stocks that lacked an input.
    ages
        For each stock, the ages at which M was estimated.
    time_of_year
        How many years after each age its sizes were read from the growth curve.
    titles
        What readers call each estimator, by its id.
    estimators
        A description and source for each estimator that ran.
    """

    stocks: Stocks
    estimates: pd.DataFrame
    skipped: Mapping[tuple[str, str], int]
    ages: Sequence[Floats]
    time_of_year: float
    titles: Mapping[str, str] = field(default_factory=dict)
    estimators: Sequence[Mapping[str, str]] = ()

    def by_group(self) -> list[tuple[Labels, "Comparison"]]:
        """Give each group's labels with a comparison of its stocks alone."""
        return list(parts_of(self))

    @property
    def groups(self) -> dict[str, str]:
        """Each estimator's heading, in table order."""
        firsts = self.estimates.drop_duplicates("estimator")
        headings = firsts["group"] + np.where(firsts["estimates"] == "Z", " (Z)", "")
        return dict(zip(firsts["estimator"], headings, strict=True))

    def inputs(self, row: int) -> Observations:
        """Give one stock's inputs, at the ages and time of year that were used.

        Parameters
        ----------
        row
            The stock's position in ``stocks.names``, from 0.
        """
        return self.stocks.inputs.row(row).at_ages(self.ages[row], self.time_of_year)

    def table2(self, row: int = 0) -> pd.DataFrame:
        """Tabulate one stock by age, with its weight and a column for each estimator.

        Parameters
        ----------
        row
            The stock's position in ``stocks.names``, from 0.
        """
        inputs = self.inputs(row)
        columns: dict[str, Any] = {"age": age_column(inputs.ages)}
        columns["weight_kg"] = inputs["weight_g"][0] / 1000
        of_stock = self.estimates[self.estimates["stock"] == self.stocks.names[row]]
        values = {name: rows["M"] for name, rows in of_stock.groupby("estimator")}
        for name in self.groups:
            columns[name] = np.broadcast_to(values.get(name, np.nan), inputs.ages.shape)
        return pd.DataFrame(columns)

    @property
    def scores(self) -> pd.DataFrame:
        """Constant estimators, scored by ``ln(estimate / direct M)`` and listed best first."""
        if "direct_M" not in self.estimates:
            return pd.DataFrame(columns=["estimator"])
        if any(self.stocks.labels):
            return stacked((labels, part.scores) for labels, part in parts_of(self))
        rows = self.estimates[self.estimates["age"].isna()].dropna(subset=["M", "direct_M"])
        inside = rows["direct_M"].between(rows["lower"], rows["upper"]).where(rows["lower"].notna())
        error = np.log(rows["M"] / rows["direct_M"])
        rows = rows.assign(error=error, square=error**2, inside=inside.astype(float))
        table = rows.groupby("estimator").agg(
            n=("error", "size"),
            log_bias=("error", "mean"),
            log_bias_se=("error", "sem"),
            log_sd=("error", "std"),
            log_rmse=("square", "mean"),
            coverage=("inside", "mean"),
            estimates=("estimates", "first"),
            reason=("reason", lambda reasons: joined(*reasons)),
        )
        table["log_rmse"] **= 0.5
        table = table.sort_values("log_rmse").reset_index()
        return with_status(table.drop(columns="reason"), table["reason"].tolist())

    def _make_report(self) -> Report:
        from studies.life_history.comparison.report import comparison_report

        return comparison_report(self)


def parts_of(comparison: Comparison) -> Iterator[tuple[Labels, Comparison]]:
    """Give each group's labels and its own comparison, which is made only when it is reached."""
    groups = groups_of(comparison.stocks)
    if not groups[0].labels:
        yield {}, comparison
        return
    estimates = comparison.estimates.iloc[:, len(groups[0].labels) :]
    positions = estimates.groupby("stock").indices
    for group in groups:
        stocks = replace(some_stocks(comparison.stocks, group.rows.tolist()), labels=())
        rows = estimates.iloc[[int(at) for name in stocks.names for at in positions.get(name, ())]]
        ages = [comparison.ages[row] for row in group.rows]
        yield group.labels, replace(comparison, stocks=stocks, estimates=rows, ages=ages)
