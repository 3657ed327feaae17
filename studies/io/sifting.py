"""Reading tables so that one run finds every bad row.

A reader is written as if for a clean file, and stops at the first check that some rows fail. The
table sets those rows aside, and the reader starts again, until it gets through. So each check sees
only rows that passed the earlier ones, and no reader has to cope with a value that is not there.
"""

from collections.abc import Callable, Collection
from typing import TypeVar

from studies.errors import InputError, caution, collecting_messages, tell
from studies.io.bad_rows import BadRowsError, KnockOnError, report
from studies.io.table import Table

Read = TypeVar("Read")


def sifted(tables: Collection[Table], read: Callable[[], Read]) -> Read:
    """What ``read`` makes of these tables' good rows.

    Unless they were opened with ``skip_bad_rows``, any bad row is an error that lists them all.
    """
    for table in tables:
        table.begin_reading()
    while True:
        try:
            _refuse_emptied(tables)
            with collecting_messages(hold=True) as notes:
                result = read()
        except BadRowsError:
            for table in tables:
                table.begin_again()
        except InputError as error:
            if any(table.bad_rows for table in tables):
                raise KnockOnError(f"{_report(tables)}\nWithout them: {error}") from error
            tell(*dict.fromkeys(notes))
            raise
        else:
            break
    if any(table.bad_rows and not table.options.skip_bad_rows for table in tables):
        raise InputError(f"{_report(tables)}\nTo go on without bad rows, give `skip_bad_rows=True`")
    if any(table.bad_rows for table in tables):
        caution(f"left out, as asked: {_report(tables)}")
    tell(*dict.fromkeys(notes))
    return result


def _report(tables: Collection[Table]) -> str:
    return report([one for table in tables for one in table.bad_rows])


def _refuse_emptied(tables: Collection[Table]) -> None:
    for table in tables:
        if not len(table):
            raise InputError(f"{table.source} has no rows")
