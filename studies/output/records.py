"""A record of data, written as the tables that the commands read."""

from pathlib import Path

import pandas as pd

from opmodel.observed.record import Record
from studies.output.files import write_csv


def write_record(record: Record, folder: Path) -> None:
    """Write each of a record's tables as a CSV file under ``folder``."""
    for name, columns in record.tables().items():
        path = folder / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(path, pd.DataFrame(columns).convert_dtypes())
