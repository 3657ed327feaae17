"""Ages, sizes, maturity and sex, as they are typed into a file of fish."""

from collections import Counter
from itertools import compress
from typing import NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError, note
from studies.io import cells
from studies.io.groups import label_key
from studies.io.table import Table
from studies.life_history.fish.measured import Doubt, Subject, named_lines
from studies.life_history.read.fish_columns import AGE, choose

_NEGATIVE_CODES = (-1, -9, -9.9, -99, -99.9, -999, -999.9, -9999, -99999)
#: These mean "not recorded" only where they are far above all other values.
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_MATURE = {"1", "mature", "mat", "m", "yes", "y", "true", "t", "adult"}
_MATURE |= {"ripe", "running", "spawning", "gravid", "spent"}
_IMMATURE = {"0", "immature", "imm", "im", "i", "no", "n", "false", "f", "juvenile", "virgin"}
_UNKNOWN = {"unknown", "unk", "u", "?", "undetermined", "not determined", "nd"} | cells.MISSING
_STAGE_CODES = {"9", "99", "999", "-1", "-9", "-99", "-999"}
_SEXES = dict.fromkeys(("f", "female", "1"), 1.0) | dict.fromkeys(("m", "male", "2"), 2.0)


class Values(NamedTuple):
    """A number for each row, or NaN, and what was guessed to read them."""

    values: Floats
    doubts: list[Doubt]


class Ages(NamedTuple):
    """Each row's age in years, or NaN; the plus group's age; and what was guessed to read them."""

    values: Floats
    plus_group: float | None
    doubts: list[Doubt]


def read_ages(table: Table) -> Ages:
    """Read the ages of fish, from a table that was opened with the columns in ``AGE_COLUMNS``.

    Ages may be decimal. A code for a missing age, such as -9 or a lone 99, is read as a blank.
    """
    column, doubts = choose(table, AGE)
    if column is None:
        return Ages(np.full(len(table), np.nan), None, [])
    typed = table.numbers(column, blanks=True, least=-np.inf, plus=True)
    given, coded = _without_codes(table, column, typed, "age")
    age = given * AGE.factors[AGE.unit_of(column) or "yr"]
    too_old = f"is above {limits.AGE} years; for days, give --column age_days=HEADER"
    table.refuse_where(age > limits.AGE, column, too_old, typed)
    typed_cells = table.cells(column)
    has_plus = cells.have_plus(typed_cells)
    marked = age[has_plus]
    marked = marked[np.isfinite(marked)]
    if not marked.size:
        return Ages(age, None, doubts + coded)
    if marked.min() == np.nanmax(age):
        return Ages(age, float(marked[0]), doubts + coded)
    # Some workers write 2+ for a fish in its third year.
    example = min(compress(typed_cells, has_plus))
    guess = (
        f"{example} is not the oldest age, so a + is read as growth past a birthday, "
        "and not as a plus group"
    )
    return Ages(age, None, [*doubts, *coded, Doubt(guess, "age")])


def read_sizes(table: Table, column: str | None, subject: Subject) -> Values:
    """Read lengths or weights in the file's own unit. Codes for missing values are blanks."""
    if column is None:
        return Values(np.full(len(table), np.nan), [])
    sizes = table.numbers(column, blanks=True, least=-np.inf, most=1e9)
    return _without_codes(table, column, sizes, subject)


def _without_codes(table: Table, column: str, values: Floats, subject: Subject) -> Values:
    """Blank the values that stand for "not recorded", and refuse other negative ones."""
    coded = np.isin(values, _NEGATIVE_CODES)
    table.refuse_where((values < 0) & ~coded, column, "is below 0", values)
    if subject != "age":
        coded |= values == 0
    nines = np.isin(values, _NINES)
    others = values[(values > 0) & ~nines]
    if others.size:
        # Weights spread more widely than ages and lengths do.
        coded |= nines & (values > others.max() * (3 if subject == "weight" else 1.5))
    if not coded.any():
        return Values(values, [])
    codes = " and ".join(f"{code:g}" for code in np.unique(values[coded]))
    where = named_lines(table.lines[coded])
    guess = f"{table.header(column)} of {codes} is read as not recorded ({where})"
    return Values(np.where(coded, np.nan, values), [Doubt(guess, subject)])


def read_maturity(table: Table) -> Values:
    """Read 1 for a mature fish and 0 for an immature one. Stages need the option ``mature``."""
    if table.options.mature:
        table.require("mature")
    if "mature" not in table:
        return Values(np.full(len(table), np.nan), [])
    typed = table.texts("mature", blanks=True)
    stage_of = {text: _stage(text) for text in set(typed)}
    stages = [stage_of[text] for text in typed]
    listed = {_stage(text) for text in table.options.mature}
    unknown = (_UNKNOWN | _STAGE_CODES) - listed
    uses = Counter(stage for stage in stages if stage not in unknown)
    if listed:
        _check_listed(table, listed, set(uses))
    else:
        _refuse_unclear(table, stages, uses)
    meaning = {stage: float(stage in (listed or _MATURE)) for stage in uses}
    mature = np.array([meaning.get(stage, np.nan) for stage in stages])
    codes = (_STAGE_CODES - listed).intersection(stage_of.values())
    if not codes:
        return Values(mature, [])
    where = named_lines(table.lines[[stage in codes for stage in stages]])
    shown = " and ".join(sorted(codes))
    guess = f"{table.header('mature')} of {shown} is read as not recorded ({where})"
    return Values(mature, [Doubt(guess, "mature")])


def _stage(text: str) -> str:
    """Spell a stage in one way: ``01``, ``1.00`` and ``1,0`` are all ``1``."""
    number = cells.plain_number(text)
    return label_key(text) if number is None else f"{number:g}"


def _check_listed(table: Table, listed: set[str], stages: set[str]) -> None:
    """Refuse a list of mature stages that fits no fish, and say how it divides the others."""
    header = table.header("mature")
    if not listed & stages:
        raise InputError(
            f"{table.source}: --mature: no fish has any of these stages; "
            f"{header} holds {_some(stages)}"
        )
    if listed - stages:
        note(f"{table.source}: --mature: no fish has the stage {_some(listed - stages)}")
    if stages - listed:
        note(f"{table.source}: these stages of {header} are immature: {_some(stages - listed)}")


def _refuse_unclear(table: Table, stages: list[str], uses: Counter[str]) -> None:
    """Ask which stages are mature. If only a few cells are unclear, they are bad rows."""
    unclear = set(uses) - _MATURE - _IMMATURE
    advice = "list the stages that are mature with --mature, as in --mature 3,4,5"
    if sum(uses[stage] for stage in unclear) > 0.02 * uses.total() + 1:
        raise InputError(
            f"{table.source}: {table.header('mature')} holds {_some(set(uses))}, and scales of "
            f"maturity differ; {advice}"
        )
    cause = f"is not clearly mature or immature; mend it, or {advice}"
    table.refuse_where([stage in unclear for stage in stages], "mature", cause, stages)


def _some(stages: set[str]) -> str:
    shown = [stage[:30] for stage in sorted(stages)[:12]]
    return ", ".join(shown) + (" and more" if len(stages) > len(shown) else "")


def read_sexes(table: Table) -> Floats:
    """Read 1 and 2 for the two sexes, and NaN for anything else."""
    if "sex" not in table:
        return np.full(len(table), np.nan)
    typed = table.cells("sex")
    sex_of = {cell: _SEXES.get(_stage(str(cell)), np.nan) for cell in set(typed)}
    return np.array([sex_of[cell] for cell in typed])
