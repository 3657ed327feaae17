"""One table that holds both ends: a row for each tag, or recaptures without their releases."""

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError, note
from studies.io import cells
from studies.io.groups import NOT_GIVEN
from studies.io.headers import header_key
from studies.io.table import Table
from studies.io.times import (
    Mask,
    Times,
    has_time,
    is_filled,
    read_times,
)
from studies.tagging.read import rows, traits
from studies.tagging.read.columns import ANCHORS, RECAPTURE, RELEASE
from studies.tagging.read.ledger import KEY, TRAITS, UNKNOWN, Ledger, Reading

#: If more than this share of a table's fish came back, it does not list those that did not.
_MOST_RETURNED = 0.9
_YES, _NO = {"yes", "y", "true", "t"}, {"0", "no", "n", "false", "f"}
_FEW_RETURNS = 3


def read_single_table(table: Table, reading: Reading) -> Ledger:
    """Read a table whose rows each have a release and, if the fish was seen again, a recapture."""
    release, recapture = read_both_times(table, reading, lenient_release=True)
    if not recapture.known.any():
        raise InputError(f"{table.source}: no row has a time of recapture")
    totals = _has_totals(table)
    flags = None if totals else _flags(table, recapture)
    caught = _caught(table, recapture) | (False if flags is None else flags)
    frame = traits.read_releases(table, release, reading, plain=has_time(table, RECAPTURE))
    frame = frame.join(traits.read_channels(table, caught))
    counts = None
    if flags is None:
        keys = rows.keys_of(frame.assign(end=recapture.start))
        counts = rows.read_counts(table, "recovered", keys, "tag_id" in table or recapture.exact)
    used = rows.dated_releases(table, release)
    if counts is None and "tag_id" in table:
        early = rows.comes_before(release.start, recapture)
        used &= rows.first_of_each_tag(
            table, release.start, np.where(early, np.nan, recapture.start)
        )
    frame = frame.assign(count=1.0 if counts is None else counts, row=np.arange(len(table)))
    frame["cohort"] = release.start.round(8)
    frame = frame.assign(**{name: UNKNOWN for name in TRAITS if name not in frame})
    times = rows.usable_times(table, release.start, recapture, caught & used)
    liberty = years_at_liberty(table, release.clock if release.exact else None, recapture)
    returns = frame.assign(start=times, liberty=liberty)[caught & used].reset_index(drop=True)
    traits.settle_tag_types(table, frame, returns)
    refuse_by_recapture(table, caught)
    traits.doubt_regions(table)
    list_releases = _repeated_totals if totals else _releases
    releases = list_releases(table, frame[used], caught[used])
    return Ledger(
        releases,
        returns,
        release.resolution,
        recapture.resolution,
        (release.parts, recapture.parts),
    )


def read_both_times(table: Table, reading: Reading, lenient_release: bool) -> tuple[Times, Times]:
    """Read the times of release and of recapture. Bare headers are of whichever has no others."""
    if not has_time(table, RELEASE) and not (has_time(table, RECAPTURE) and has_time(table, "")):
        raise InputError(
            f"{table.source}: no column gives the time of release, such as release_date or "
            f"release_year (there are: {', '.join(table.headers)}); name yours with "
            "--column release_date=yours"
        )
    prefix = RELEASE if has_time(table, RELEASE) else ""
    release = read_times(table, (prefix,), reading.own_steps, lenient_release)
    return release, read_recapture_times(table, reading)


def read_recapture_times(table: Table, reading: Reading) -> Times:
    """Read the times of recapture, which may be blank."""
    named = any(RECAPTURE + part in table for part in ANCHORS)
    if not named and not has_time(table, "") and not has_time(table, RECAPTURE):
        raise InputError(
            f"{table.source}: no column gives the time of recapture (there are: "
            f"{', '.join(table.headers)}); name yours with --column recapture_date=yours"
        )
    # Bare headers complete the recapture's, unless they could be of the release.
    shared = not named or (has_time(table, RELEASE) and "year" not in table and "date" not in table)
    prefixes = (RECAPTURE, "") if shared else (RECAPTURE,)
    return read_times(table, prefixes, reading.own_steps, blanks=True).as_months_if_firsts()


def years_at_liberty(table: Table, release: Floats | None, recapture: Times) -> Floats:
    """Give each row's years at liberty, from its own column or from two exact times; else NaN."""
    if release is not None and recapture.exact:
        return np.asarray(np.maximum(recapture.clock - release, 0))
    if "years_at_liberty" in table:
        return table.numbers("years_at_liberty", blanks=True, most=limits.YEARS)
    return np.full(len(table), np.nan)


def _flags(table: Table, recapture: Times) -> Mask | None:
    """Read the column ``recovered`` as yes or no, if rows without a recapture count nothing."""
    if "recovered" not in table or recapture.given.all():
        return None
    texts = [text.lower() for text in table.texts("recovered", blanks=True)]
    flags = np.array([not (text in _NO or cells.is_missing(text)) for text in texts], dtype=bool)
    in_words = not _YES.isdisjoint(texts)
    return flags if in_words or flags[~recapture.given].mean() <= 0.5 else None


def _caught(table: Table, recapture: Times) -> Mask:
    """Mark the recaptures: rows with a time of one, or with what only a recapture can give."""
    signs = [is_filled(table, name) for name in ("fleet", "fate") if name in table]
    if "tags_left" in table:
        signs.append(table.numbers("tags_left", blanks=True, whole=True, most=2) > 0)
    caught, undated = recapture.given.copy(), ~recapture.given
    for sign in signs:
        # A column that most undated rows have is no sign, unless those are a stray few.
        stray = undated.mean() < 1 - _MOST_RETURNED
        if stray or sign[undated].mean() <= 0.5:
            caught |= sign
    return caught


def refuse_by_recapture(table: Table, caught: Mask) -> None:
    """Refuse to divide the fish by something that is known only of those that came back."""
    ours = [name for name in ("fleet", "fate", "tags_left") if name in table]
    of_recapture = {header_key(key) for name in ours for key in (name, table.header(name))}
    groups = table.groups()
    for at, header in enumerate(table.options.by):
        unlabelled = np.zeros(len(table), dtype=bool)
        for group in groups:
            unlabelled[group.rows] = list(group.labels.values())[at] == NOT_GIVEN
        if caught.all():
            only_of_recaptures = header_key(header) in of_recapture
        else:
            only_of_recaptures = bool(unlabelled[~caught].all())
        if only_of_recaptures:
            raise InputError(
                f"--by {header}: this is known only of recaptured fish, so it cannot divide the "
                "releases; fleets and fates get an F each without it"
            )


def _releases(table: Table, frame: pd.DataFrame, caught: Mask) -> pd.DataFrame:
    """List the releases, whose numbers are NaN if the table has only the recaptures."""
    share = frame["count"][caught].sum() / max(frame["count"].sum(), 1)
    if share <= _MOST_RETURNED:
        return frame.assign(released=frame["count"])
    if share < 1:
        table.guess(
            f"{share:.0%} of the fish were recaptured, so the table is taken to list recaptures "
            "only, and rows without one are left out"
        )
    else:
        note(f"{table.source}: every row is a recapture, so the numbers released are not known")
    return frame[caught].assign(released=np.nan)


def _has_totals(table: Table) -> bool:
    """Tell whether a column ``released`` counts fish, and does not say that one was let go."""
    typed = set(table.cells("released")) if "released" in table else ()
    return any((cells.number(cell, ".") or cells.number(cell, ",") or 0) > 1 for cell in typed)


def _repeated_totals(table: Table, frame: pd.DataFrame, caught: Mask) -> pd.DataFrame:
    """Read releases that are written again beside each count of their recoveries."""
    given = rows.read_released(table, blanks=True)
    frame = frame.assign(released=given[frame["row"]])
    typed = {name: np.array(own)[frame["row"]] for name, own in traits.as_typed(table).items()}
    frame, key = frame.assign(**typed), [*KEY, *typed]
    first = frame.groupby(key)["released"].transform("first")
    own = table.only(frame["row"].to_numpy())
    own.refuse_where(first.isna(), "released", "no row of this release has the number released")
    differs = frame["released"].notna() & (frame["released"] != first)
    own.refuse_where(differs, "released", "an earlier row of this release has another number")
    if table.unused:
        table.guess(
            f"rows that differ only in {', '.join(table.unused)} are taken to repeat one number "
            "released; if they do not, give the releases as a table of their own"
        )
    returned = frame["count"].where(caught, 0).groupby([frame[name] for name in key]).sum()
    if 0 < returned.min() < _FEW_RETURNS:
        table.guess(
            "every release has a recovery, though some have very few; if releases with none are "
            "left out, M is too low, so give the releases as a table of their own"
        )
    return frame.assign(released=first).drop_duplicates(key)
