"""What a user can choose about the data of a VPA, in place of what the files say or lack."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from studies.errors import InputError
from studies.io.remarks import Remarks, spans
from studies.predation.read.columns import Fields
from studies.predation.read.species import MOST_F

#: Where tuning starts, if no terminal F is given.
STARTING_F = 0.5


@dataclass(frozen=True)
class Choices:
    """The options of `studies.vpa` that change the data. They have the same names there."""

    species: str | None = None
    stomachs: Path | None = None
    stomach_years: Sequence[int] | None = None
    terminal_f: float | Sequence[float] | None = None
    f_ratio: float | None = None
    f_ages: int | None = None
    plus_group: bool | None = None
    years: tuple[int, int] | None = None
    ages: tuple[int, int] | None = None
    tune: bool | None = None

    def apply(self, one: Fields, remarks: Remarks) -> None:
        """Put the choices about F into one species."""
        rule = {"f_ratio": self.f_ratio, "f_ages": self.f_ages}
        given = {name: value for name, value in rule.items() if value is not None}
        if given and one.pop("oldest_f", None) is not None:
            remarks.notes.append(
                f"F at the oldest age of {one['name']} follows the ages below, as asked, and not "
                "the table of terminal F"
            )
        one |= given
        if self.terminal_f is not None:
            one["terminal_f"] = self._terminal_f(one)
        elif "terminal_f" not in one:
            if self.tune is False:
                raise InputError(
                    f"{remarks.source}: Lowestoft files hold no terminal F, so --no-tune needs "
                    "--terminal-f"
                )
            _start_tuning(one, remarks)

    def _terminal_f(self, one: Fields) -> Sequence[float]:
        f, ages = np.atleast_1d(np.asarray(self.terminal_f, dtype=float)), one["age"][:-1]
        if not np.all((f > 0) & (f <= MOST_F)):
            raise InputError(f"--terminal-f must be above 0, and at most {MOST_F:g} a year")
        if f.shape not in ((1,), ages.shape):
            raise InputError(
                f"--terminal-f has {f.size} values; give one, or one for each of the {len(ages)} "
                f"ages of {one['name']} below the oldest ({spans(ages)})"
            )
        return list(np.broadcast_to(f, ages.shape))


def _start_tuning(one: Fields, remarks: Remarks) -> None:
    """Give a start for terminal F, which is safe only if surveys will settle it at every age."""
    seen = np.zeros(len(one["age"]), dtype=bool)
    for index in one.get("indices", ()):
        seen |= (index.index > 0).sum(axis=0) > 1
    if not seen[:-1].all():
        raise InputError(
            f"{remarks.source}: Lowestoft files hold no terminal F, and no survey is there to tune "
            f"it at age {spans(one['age'][:-1][~seen[:-1]])}; give F in the last year with "
            "--terminal-f, as one number or one for each age below the oldest"
        )
    one["terminal_f"] = STARTING_F
    remarks.notes.append(f"no terminal F is given, so tuning starts from {STARTING_F} at all ages")
