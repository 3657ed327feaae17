"""What a scientist sees, whether it was simulated or read from a file. All of it is immutable.

`INPUTS` lists all that an estimator can ask for. Some are worked out from others when they are not
given.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opmodel.core.arrays import Floats, read_only
from opmodel.core.names import find_subclasses, unknown
from opmodel.core.reprs import short_repr, span
from opmodel.observed.growth import age_at_length, length_at_age, weight_at_length
from opmodel.observed.messages import Caution
from opmodel.observed.record import Record

_THREE_PARAMETERS = ("linf_cm", "k_per_yr", "t0_yr")
CURVE = (*_THREE_PARAMETERS, "linf_slope_cm_per_yr")
#: Either of these is worked out from the other and the growth curve.
MATURITY = ("tmat_yr", "lmat_cm")
#: What an input is worked out from, when it is not given.
DERIVED_FROM = {
    "winf_g": ("linf_cm", "lw_a", "lw_b"),
    "length_cm": CURVE,
    "weight_g": ("length_cm", "lw_a", "lw_b"),
    "dry_weight_g": ("weight_g", "dry_fraction"),
}
#: Dry weight over wet weight, unless it is given.
DRY_FRACTION = 0.2


def derive_input(name: str, inputs: Mapping[str, Any], as_given: Callable[[str], Floats]) -> Any:
    """Work an input out from the other ``inputs``, or return NaN if there is no way to.

    Each measure of maturity comes from the other ``as_given``, since they would go round in a
    circle otherwise.
    """
    match name:
        case "dry_fraction":
            return DRY_FRACTION
        case "linf_slope_cm_per_yr":
            return 0.0
        case "winf_g":
            return weight_at_length(inputs["linf_cm"], inputs["lw_a"], inputs["lw_b"])
        case "lmat_cm":
            curve = (inputs[key] for key in CURVE)
            return length_at_age(as_given("tmat_yr"), *curve)
        case "tmat_yr":
            age = age_at_length(as_given("lmat_cm"), *(inputs[key] for key in _THREE_PARAMETERS))
            return np.where(inputs["linf_slope_cm_per_yr"] == 0, age, np.nan)
        case "length_cm":
            curve = (inputs[key][:, None] for key in CURVE)
            return np.maximum(length_at_age(inputs["age"], *curve), 0.0)
        case "weight_g":
            a, b = inputs["lw_a"][:, None], inputs["lw_b"][:, None]
            return weight_at_length(inputs["length_cm"], a, b)
        case "dry_weight_g":
            return inputs["weight_g"] * inputs["dry_fraction"][:, None]
    return np.nan


#: Every kind of data, by the name that an estimator asks for it by.
RECORDS: dict[str, type[Record]] = {
    kind.argument: kind
    for kind in sorted(find_subclasses("records", Record), key=lambda kind: kind.argument)
}


#: One number for each stock or replicate.
SCALAR_INPUTS = {
    "tmax_yr": "oldest age seen, years",
    "linf_cm": "von Bertalanffy asymptotic length, cm",
    "k_per_yr": "von Bertalanffy growth coefficient, per year",
    "t0_yr": "von Bertalanffy age at length zero, years",
    "linf_slope_cm_per_yr": "rise of the asymptote with age (four-parameter growth), cm per year",
    "tmat_yr": "age at 50% maturity, years",
    "lmat_cm": "length at 50% maturity, cm",
    "temp_c": "mean water temperature, degrees Celsius",
    "winf_g": "asymptotic wet weight, g",
    "lw_a": "length-weight coefficient: grams = lw_a * cm ** lw_b",
    "lw_b": "length-weight exponent",
    "gsi": "wet ovary weight over somatic weight, a fraction",
    "dry_fraction": "dry weight over wet weight (0.2 unless given)",
    "body_mass_kj": "greatest body mass, kJ",
    "mean_length_cm": "mean length of the fish longer than lc_cm, cm",
    "lc_cm": "length of full selection, cm",
}
#: One number for each age.
AT_AGE_INPUTS = {
    "age": "the ages wanted, plus the time of year, years",
    "length_cm": "length at each age, cm",
    "weight_g": "wet weight at each age, g",
    "dry_weight_g": "dry weight at each age, g",
}
#: One record for each stock or replicate.
DATA_INPUTS = {name: kind.meaning for name, kind in RECORDS.items()}
INPUTS = SCALAR_INPUTS | AT_AGE_INPUTS | DATA_INPUTS


@short_repr(
    "size",
    ages=lambda stocks: span(stocks.ages),
    years=lambda stocks: span(stocks.years),
    given=lambda stocks: stocks.given,
)
class Observations(Mapping[str, Any]):
    """The inputs of estimators, for one stock or for a batch of stocks or replicates.

    Parameters
    ----------
    ages
        The ages at which at-age estimators are wanted.
    time_of_year
        Added to ``ages`` before the growth curve is read: 0.5 gives mid-year sizes.
    years
        The years in which estimators by year and age are wanted.
    cautions
        For each stock, or once for all, a list of `Caution`. An estimate that uses an input in
        doubt gets the status caution.
    **inputs
        Any of ``INPUTS``, as one value or one for each stock. NaN or None is missing. Sizes at
        age, ``winf_g``, and one of ``tmat_yr`` and ``lmat_cm`` are worked out when not given.

    Examples
    --------
    >>> float(Observations(linf_cm=100, lw_a=0.01, lw_b=3)["winf_g"][0])
    10000.0
    """

    def __init__(
        self,
        ages: ArrayLike = (),
        time_of_year: float = 0.0,
        *,
        years: Any = (),
        cautions: Any = (),
        **inputs: Any,
    ) -> None:
        self._ages: Floats = read_only(ages).reshape(-1)
        self._years: Floats = read_only(years).reshape(-1)
        self._time_of_year = time_of_year
        given = {name: _column(name, value) for name, value in inputs.items() if value is not None}
        self._size = max((len(column) for column in given.values()), default=1)
        for name, column in given.items():
            if len(column) not in (1, self._size):
                raise ValueError(f"{name} has {len(column)} values where others have {self._size}")
            if name in AT_AGE_INPUTS and column.shape[1] != self._ages.size:
                raise ValueError(f"{name} needs one value for each of the {self._ages.size} ages")
        self._given = {name: _repeated(column, self._size) for name, column in given.items()}
        self._worked_out: dict[str, Any] = {}
        self._missing: dict[str, Any] = {}
        if len(cautions) not in (0, 1, self._size):
            raise ValueError(f"there are cautions for {len(cautions)} of {self._size} stocks")
        self._cautions: tuple[tuple[Caution, ...], ...] = tuple(map(tuple, cautions))

    @property
    def ages(self) -> Floats:
        """The ages at which at-age estimators are wanted."""
        return self._ages

    @property
    def time_of_year(self) -> float:
        """What is added to the ages before the growth curve is read."""
        return self._time_of_year

    @property
    def years(self) -> Floats:
        """The years in which estimators by year and age are wanted."""
        return self._years

    @property
    def size(self) -> int:
        """How many stocks or replicates there are."""
        return self._size

    @property
    def given(self) -> dict[str, Any]:
        """The inputs as they were supplied."""
        return dict(self._given)

    def __iter__(self) -> Iterator[str]:
        return iter(INPUTS)

    def __len__(self) -> int:
        return len(INPUTS)

    def __getitem__(self, name: str) -> Any:
        if name in DATA_INPUTS:
            return self._given.get(name, (None,) * self._size)
        if name not in INPUTS:
            raise KeyError(unknown("input", name, INPUTS))
        if name not in self._worked_out:
            with np.errstate(all="ignore"):
                given, otherwise = self._as_given(name), self._derived(name)
            self._worked_out[name] = read_only(np.where(np.isnan(given), otherwise, given))
        return self._worked_out[name]

    def missing(self, name: str) -> Any:
        """Say for each stock whether an input is unavailable.

        Parameters
        ----------
        name
            The input's name.
        """
        if name in DATA_INPUTS:
            return np.array([value is None for value in self[name]])
        absent = np.isnan(self[name])
        return absent.all(axis=1) if absent.ndim == 2 else absent

    def wanting(self, name: str, row: int) -> list[str]:
        """List what one stock would have to supply for an input to be available.

        Parameters
        ----------
        name
            The input's name.
        row
            The stock's position in the batch, from 0.
        """
        # Kept, or asking this of every stock would look at the whole batch for each.
        if name not in self._missing:
            self._missing[name] = self.missing(name)
        if not self._missing[name][row]:
            return []
        sources = [want for part in DERIVED_FROM.get(name, ()) for want in self.wanting(part, row)]
        return sources or [name]

    def cautions(self, row: int) -> tuple[Caution, ...]:
        """The cautions that were given for one stock.

        Parameters
        ----------
        row
            The stock's position in the batch, from 0.
        """
        if not self._cautions:
            return ()
        return self._cautions[row if len(self._cautions) > 1 else 0]

    def doubts(self, names: Sequence[str]) -> dict[int, list[str]]:
        """For each stock that has any, the reasons to doubt these inputs or their sources.

        Parameters
        ----------
        names
            The inputs that an estimate uses.
        """
        by_row: dict[int, list[str]] = {}
        if self._cautions and names:
            for row in range(self._size):
                used = {source for name in names for source in self.sources(name, row)}
                for caution in self.cautions(row):
                    if not caution.inputs or used.intersection(caution.inputs):
                        by_row.setdefault(row, []).append(caution.reason)
        for name in (name for name in names if name in DATA_INPUTS):
            for row, record in enumerate(self._given.get(name, ())):
                if getattr(record, "cautions", ()):
                    by_row.setdefault(row, []).extend(record.cautions)
        return by_row

    def row(self, index: int) -> "Observations":
        """Return one stock of the batch.

        Parameters
        ----------
        index
            Its position, from 0.
        """
        return self.rows([index])

    def rows(self, indices: Sequence[int]) -> "Observations":
        """Return some stocks of the batch.

        Parameters
        ----------
        indices
            Their positions, from 0.
        """
        inputs = {name: [column[i] for i in indices] for name, column in self._given.items()}
        cautions = [self.cautions(i) for i in indices] if self._cautions and inputs else ()
        return Observations(
            self._ages, self._time_of_year, years=self._years, cautions=cautions, **inputs
        )

    def with_inputs(self, **inputs: Any) -> "Observations":
        """Return a copy with some inputs added or replaced.

        Parameters
        ----------
        **inputs
            Any of ``INPUTS``, as one value or one for each stock. None removes an input.
        """
        return self._remade(self._ages, self._time_of_year, self._given | inputs)

    def with_cautions(self, *cautions: Caution) -> "Observations":
        """Return a copy in which every stock has some more cautions.

        Parameters
        ----------
        *cautions
            The ones to add.
        """
        more = [(*earlier, *cautions) for earlier in self._cautions or [()]]
        return Observations(
            self._ages, self._time_of_year, years=self._years, cautions=more, **self._given
        )

    def at_ages(self, ages: ArrayLike, time_of_year: float | None = None) -> "Observations":
        """Return the same stocks at other ages.

        Sizes that were given are interpolated. The last serves for older fish, and younger ones
        have none.

        Parameters
        ----------
        ages
            The ages wanted, in years.
        time_of_year
            When sizes are read from the growth curve; by default, as before.
        """
        wanted, inputs = np.asarray(ages, dtype=float), self.given
        for name in AT_AGE_INPUTS.keys() & inputs.keys():
            inputs[name] = [np.interp(wanted, self._ages, row, left=np.nan) for row in inputs[name]]
        when = self._time_of_year if time_of_year is None else time_of_year
        return self._remade(wanted, when, inputs)

    def in_years(self, years: ArrayLike) -> "Observations":
        """Return the same stocks, with estimates by year wanted in other years.

        Parameters
        ----------
        years
            The years wanted.
        """
        ages, when = self._ages, self._time_of_year
        return Observations(ages, when, years=years, cautions=self._cautions, **self._given)

    def _remade(self, ages: Floats, when: float, inputs: Mapping[str, Any]) -> "Observations":
        return Observations(ages, when, years=self._years, cautions=self._cautions, **inputs)

    def sources(self, name: str, row: int) -> set[str]:
        """List an input and, if a stock did not give it, all that it is worked out from.

        Parameters
        ----------
        name
            The input's name.
        row
            The stock's position in the batch, from 0.
        """
        if name in DATA_INPUTS or (
            name in self._given and not np.isnan(self._given[name][row]).any()
        ):
            return {name}
        if name in MATURITY:
            return {*MATURITY, *CURVE}
        return {name}.union(*(self.sources(part, row) for part in DERIVED_FROM.get(name, ())))

    def _as_given(self, name: str) -> Floats:
        shape = (self._size, self._ages.size) if name in AT_AGE_INPUTS else (self._size,)
        return self._given[name] if name in self._given else np.full(shape, np.nan)

    def _derived(self, name: str) -> Any:
        if name == "age":
            return self._ages + self._time_of_year
        return derive_input(name, self, self._as_given)


def _column(name: str, value: Any) -> Any:
    """Make an input immutable, with a row for each stock."""
    if name in DATA_INPUTS:
        return tuple(value) if isinstance(value, list | tuple) else (value,)
    if name not in INPUTS:
        raise ValueError(unknown("input", name, INPUTS))
    return read_only(np.atleast_2d(value)) if name in AT_AGE_INPUTS else read_only(value).ravel()


def _repeated(column: Any, size: int) -> Any:
    """Let one stock's input serve for a whole batch."""
    if len(column) == size:
        return column
    return column * size if isinstance(column, tuple) else read_only(np.repeat(column, size, 0))
