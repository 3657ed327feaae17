"""Each plant's magnet efficiency, which is the tag reporting rate, from its test batches."""

from collections.abc import Iterator, Sequence
from typing import Literal

import pandas as pd
from scipy.special import stdtrit

from estimators.results import Status, joined
from estimators.tagging.multistate.model import PlantModel
from estimators.tagging.multistate.plants import plant_efficiencies
from studies.io.groups import title_of
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.output.blocks import Bullets, Picture
from studies.output.display import from_frame
from studies.output.report import METHOD, Report, keeps_messages, table_messages
from studies.output.tables import stacked
from studies.tagging.read import PlantBatches, read_plant_tests

#: The name of the files. They are not named after a table that ``fit-tags`` reads.
_NAME = "plant_estimates"


@keeps_messages
def plant_test_estimates(
    path: Source,
    model: PlantModel = "negative_binomial",
    magnets: Literal["primary", "all"] = "primary",
    options: ReadOptions = DEFAULT,
) -> pd.DataFrame:
    """Tabulate each plant's magnet efficiency, from its test batches.

    The table's ``attrs["messages"]`` has the notes and cautions.

    Parameters
    ----------
    path
        A file or a data frame with the columns ``plant``, ``seeded`` and ``recovered``.
    model
        The distribution of a batch's recoveries: ``"negative_binomial"`` or ``"beta_binomial"``.
    magnets
        ``"all"`` counts the column ``recovered_all`` in place of ``recovered``.
    options
        How to read the file, and any columns to group its rows by.
    """
    report = plant_test_report(path, model, magnets, options)
    report.table.attrs["messages"] = report.messages
    return report.table


def plant_test_report(
    source: Source, model: PlantModel, magnets: str, options: ReadOptions
) -> Report:
    """Read the test batches, and report each plant's efficiency in each group."""
    groups = read_plant_tests(source, magnets, options)
    estimates = [_estimates(group, model) for group in groups]
    table = stacked(zip((group.labels for group in groups), estimates, strict=True))
    return Report(
        "Magnet efficiency by plant",
        table,
        {_NAME: table},
        table_messages(table),
        result=table,
        name=_NAME,
        summary=lambda: [
            from_frame("The share of seeded tags found", table.drop(columns="reason"))
        ],
        sections=lambda: {
            "Figures": _figures(groups, estimates),
            METHOD: [Bullets(_assumptions(model, magnets))],
        },
    )


def _estimates(batches: PlantBatches, model: PlantModel) -> pd.DataFrame:
    fits = plant_efficiencies(batches.plant.tolist(), batches.seeded, batches.recovered, model)
    table = pd.DataFrame({"plant": name, **vars(fits[at])} for at, name in enumerate(batches.names))
    reason = joined(*batches.cautions)
    return table.assign(status=(Status.CAUTION if reason else Status.OK).words, reason=reason)


def _assumptions(model: PlantModel, magnets: str) -> list[str]:
    return [
        f"The tags found in a batch, on {magnets} magnets, are {model.replace('_', ' ')} about the "
        "plant's efficiency, which is fitted by maximum likelihood.",
        "A plant has one efficiency in all its batches. The SE is that of the mean of their "
        "shares, so a single batch gives none.",
        "A seeded tag is as likely to be found as one in a fish that was tagged at sea.",
        "In a tag model, a region's reporting rate is the mean of its plants' efficiencies, "
        "weighted by their landings. If that is too high, so is M.",
    ]


def _figures(
    groups: Sequence[PlantBatches], estimates: Sequence[pd.DataFrame]
) -> Iterator[Picture]:
    from studies.tagging.plots import Interval, interval_figures

    intervals = []
    for group, table in zip(groups, estimates, strict=True):
        shares = group.recovered / group.seeded
        for at, row in enumerate(table.to_dict("records")):
            name = ", ".join(filter(None, [title_of(group.labels), f"plant {row['plant']}"]))
            value, reach = row["efficiency"], stdtrit(row["batches"] - 1, 0.975) * row["se"]
            limits = max(value - reach, 0), min(value + reach, 1)
            observed = shares[group.plant == at].tolist()
            intervals.append(Interval(name, value, *limits, bool(row["reason"]), observed))
    caption = "Each plant's efficiency, its 95% interval by Student's t, and each batch"
    yield from interval_figures(intervals, "Share of seeded tags found", _NAME, caption)
