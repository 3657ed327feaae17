"""`Results`: a study's replicates and summaries, in memory or in a folder, and its messages."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from opmodel.observed.messages import Message
from studies.errors import InputError
from studies.io.held_files import retry_if_held
from studies.output.report import Report, Reportable, with_context
from studies.simulation.results import advice, layout, summary
from studies.simulation.results.drawn import draws_table, errors_by_draw, m_times_tmax, which_to_use
from studies.simulation.results.errors import Errors, each_scenarios_errors
from studies.simulation.results.failures import failures, with_cautions_column
from studies.simulation.results.ranking import ranking
from studies.simulation.results.summary import paired_differences, study_table2

#: The first scenarios' errors are kept, up to this many bytes, for the ranking and the pairs.
_KEPT_BYTES = 100_000_000


class Results(Reportable):
    """What `run` and `open_results` return. A folder's cube is loaded only when it is asked for.

    It prints as its ranking, and shows that with its main figure in a notebook. Its ``report()``
    has every figure of ``report.html`` by name.

    Parameters
    ----------
    source
        The cube, or the file that holds it.
    examples
        Gives the table of `examples` when it is first asked for.

    Attributes
    ----------
    cube
        Every replicate, as in ``results.nc``.
    summary
        The performance measures, as in ``summary.nc``.
    """

    def __init__(self, source: xr.Dataset | Path, examples: Callable[[], pd.DataFrame]) -> None:
        self._source, self._examples = source, examples
        self._open_cube: xr.Dataset | None = None
        self._migrated: xr.Dataset | None = None
        self._kept: list[Errors] = []
        self._study_messages: Sequence[Message] = ()

    def __repr__(self) -> str:
        study = json.loads(self.variables().attrs["study"])
        sizes = len(study["scenarios"]), len(study["estimators"]), study["replicates"]
        return f"<Results {study['name'][:80]!r}: {layout.size_in_words(*sizes)}>"

    def _make_report(self) -> Report:
        from studies.simulation.report.page import study_report

        stored = json.loads(self.variables().attrs["study"]).get("cautions", [])
        messages = [*(Message(doubt, "caution") for doubt in stored), *run_messages(self)]
        return with_context(study_report(self, messages), self._study_messages, ())

    @cached_property
    def cube(self) -> xr.Dataset:
        with self._opened() as cube:
            return cube.load()

    @cached_property
    def summary(self) -> xr.Dataset:
        kept: list[Errors] = []

        def keep(errors: Errors) -> None:
            if (len(kept) + 1) * sum(values.nbytes for values in errors) <= _KEPT_BYTES:
                kept.append(errors)

        with self._opened() as cube:
            found = summary.summarise(cube, keep)
        self._kept = kept
        return found

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """The estimators over all scenarios, best first, with who is ranked and who is tied."""
        return ranking(self.summary, self._errors())

    @cached_property
    def paired(self) -> pd.DataFrame:
        """Paired differences between estimators, as in ``paired.csv``."""
        return with_cautions_column(paired_differences(self.summary, self._errors()), self.summary)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """Counts of failures and cautions by estimator and reason, with the first of each."""
        with self._opened() as cube:
            return failures(cube)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """What each replicate of a drawn study drew, as in ``draws.csv``. Otherwise it is empty."""
        with self._opened() as cube:
            return draws_table(cube)

    @cached_property
    def errors_by_draw(self) -> pd.DataFrame:
        """Where each estimator fails, as in ``errors_by_draw.csv``. A fixed study's is empty.

        There is a row for each scenario, titled draw, band of that draw, and estimator. It has the
        ``log_error`` that estimators are ranked by, the ``log_bias`` and ``log_sd`` of the
        estimates that were made, and the ``failure_rate``, each with its ``_mcse``.
        """
        with self._opened() as cube:
            return with_cautions_column(errors_by_draw(cube, self.draws), cube)

    @cached_property
    def which_to_use(self) -> pd.DataFrame:
        """Rankings for each kind of data and stock, as in ``which_to_use.csv``.

        Each scenario, ``data``, ``condition`` and ``band`` has its estimators best first. Those
        that are ``tied`` are or may be the leader. A fixed study's table is empty.
        """
        with self._opened() as cube:
            return with_cautions_column(which_to_use(cube, self.draws), cube)

    @cached_property
    def m_times_tmax(self) -> pd.DataFrame:
        """The median and log SD of M times the oldest age seen, if real stocks are drawn from."""
        with self._opened() as cube:
            return m_times_tmax(cube, self.draws)

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """Measures in each year and at each age, as in ``by_year.csv``, if those are scored."""
        with self._opened() as cube:
            return with_cautions_column(summary.by_year_table(cube), cube)

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """The error over years and ages in each third of the scored years, if those are scored."""
        with self._opened() as cube:
            return summary.by_period_table(cube)

    @cached_property
    def advice(self) -> pd.DataFrame:
        """What each source of M cost, as in ``advice.csv``. Without ``advice`` it is empty."""
        with self._opened() as cube:
            table = advice.advice_table(cube, json.loads(cube.attrs["factors"]))
            return with_cautions_column(table, cube)

    @cached_property
    def advice_ranking(self) -> pd.DataFrame:
        """The estimators by their log error in advised catch over all scenarios, best first."""
        with self._opened() as cube:
            return advice.advice_ranking(cube)

    @cached_property
    def advice_high_against_low(self) -> pd.DataFrame:
        """Long-term yield and biomass under each high multiple of M, less its reciprocal's."""
        with self._opened() as cube:
            return advice.high_against_low(cube)

    @cached_property
    def advice_failures(self) -> pd.DataFrame:
        """Counts of the assessments that gave no advice, or had a caution, by their reason."""
        with self._opened() as cube:
            return advice.advice_failures(cube)

    @cached_property
    def growth(self) -> pd.DataFrame:
        """How well Linf and K were estimated, as in ``growth.csv``; empty if they were not."""
        with self._opened() as cube:
            return with_cautions_column(summary.growth_table(cube), cube)

    @cached_property
    def growth_failures(self) -> pd.DataFrame:
        """Counts of the estimates of growth that failed, or had a caution, by their reason."""
        with self._opened() as cube:
            return summary.growth_failures(cube)

    @cached_property
    def examples(self) -> pd.DataFrame:
        """The population and some tag fits in the first replicates, for figures."""
        return self._examples()

    @property
    def table(self) -> pd.DataFrame:
        """The summary in long form, as in ``summary.csv``."""
        return summary.long_table(self.summary)

    @property
    def table2(self) -> pd.DataFrame:
        """The true M and the mean estimates by scenario and age, as in ``table2.csv``."""
        return with_cautions_column(study_table2(self.summary), self.summary)

    def variables(self, *names: str, **positions: Any) -> xr.Dataset:
        """Part of the cube, read without loading the rest.

        Parameters
        ----------
        *names
            The variables wanted, such as ``"estimate"``.
        **positions
            For any dimension, a position from 0, a list of them or a slice.
        """
        with self._opened() as cube:
            return cube[list(names)].isel(positions).load()

    def errors_in(self, scenario: int) -> Errors:
        """One scenario's estimates, truths and squared errors at age, by estimator and replicate.

        Parameters
        ----------
        scenario
            Its position, from 0.
        """
        scenario = range(self.summary.sizes["scenario"])[scenario]
        if scenario < len(self._kept):
            return self._kept[scenario]
        with self._opened() as cube:
            return next(each_scenarios_errors(cube, range(scenario, scenario + 1)))

    def _errors(self) -> Iterator[Errors]:
        """Every scenario's errors in turn: those that were kept, then the rest from the cube."""
        yield from self._kept
        rest = range(len(self._kept), self.summary.sizes["scenario"])
        if rest:
            with self._opened() as cube:
                yield from each_scenarios_errors(cube, rest)

    def by_factor(self, data: xr.Dataset | None = None) -> xr.Dataset:
        """Results with a dimension for each factor, in place of the one for scenarios.

        Parameters
        ----------
        data
            What to reshape, such as the summary. By default, the cube.
        """
        data = self.cube if data is None else data
        factors = json.loads(data.attrs["factors"])
        if len(factors) < 2:
            return data.swap_dims(scenario=factors[0]) if factors else data
        return data.set_index(scenario=factors).unstack("scenario")

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """Keep a folder's cube open inside the block, which is quicker for reading many parts."""
        before = self._open_cube
        with self._opened() as self._open_cube:
            try:
                yield
            finally:
                self._open_cube = before

    @contextmanager
    def _opened(self) -> Iterator[xr.Dataset]:
        """Open the cube for a moment. Left open, its file could not be replaced on Windows."""
        if isinstance(self._source, xr.Dataset):
            yield self._source
            return
        if self._open_cube is not None:
            yield self._open_cube
            return
        try:
            cube = retry_if_held(xr.open_dataset, self._source, engine="h5netcdf", cache=False)
        except PermissionError as error:
            raise PermissionError(error.errno, "Permission denied", str(self._source)) from error
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self._source}: missing or damaged; run the study again to rebuild it"
            ) from error
        with cube:
            version = cube.attrs.get("format_version")
            if version is None or version > layout.FORMAT_VERSION:
                cause = f"written in format {version} by a later opmodel; upgrade"
                raise InputError(f"{self._source}: {cause if version else 'not an opmodel result'}")
            yield cube if version == layout.FORMAT_VERSION else self._up_to_date(cube)

    def _up_to_date(self, cube: xr.Dataset) -> xr.Dataset:
        """A cube of an earlier format, with what it lacks worked out once."""
        from studies.simulation.results.migration import additions

        if self._migrated is None:
            self._migrated = additions(cube)
        added = self._migrated
        return cube.assign_coords(added.coords).assign(added.data_vars).assign_attrs(added.attrs)


def open_results(folder: str | Path) -> Results:
    """Open a finished result folder. No plug-in's code is run.

    Parameters
    ----------
    folder
        A folder that `run` wrote, in this or any earlier release.
    """
    folder = Path(folder)
    if not (folder / layout.CUBE).is_file():
        begun = (folder / layout.MANIFEST).exists()
        advice = "; run the study again to finish it" if begun else ""
        raise InputError(f"{folder}: there is no {layout.CUBE} here{advice}")

    def examples() -> pd.DataFrame:
        path = folder / layout.EXAMPLES
        try:
            return pd.DataFrame(json.loads(retry_if_held(path.read_text, encoding="utf-8")))
        except PermissionError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: missing or damaged; run the study again") from error

    return Results(folder / layout.CUBE, examples)


def run_messages(results: Results) -> Iterator[Message]:
    """Give what the finished replicates call for: a capped age, mixed processors, an old format."""
    attrs = results.variables().attrs
    if capped := capped_ages(results):
        yield Message(f"in {capped}; raise stock.last_age", "caution")
    if mixture := layout.mixture_caveat(attrs):
        yield Message(mixture)
    if migration := attrs.get("migration_note"):
        yield Message(str(migration), "caution")


def capped_ages(results: Results) -> str:
    """Say how often a sample reached the model's last age, in words that follow "in".

    They are empty if none did, or if no estimator uses the ages that were sampled.
    """
    part = results.variables("reached_last_age")
    reached = part["reached_last_age"].to_numpy()
    if not reached.any():
        return ""
    # In a drawn study a setting may be the word "drawn", which must not count as true.
    oldest_is_known = all(
        settings["sampling"]["known_parameters"] is True and settings["stock"]["tmax_yr"]
        for settings in json.loads(part.attrs["study"])["scenarios"].values()
    )
    from_sample = {"catch_at_age"} if oldest_is_known else {"catch_at_age", "tmax_yr"}
    estimators = json.loads(part.attrs["provenance"])["estimators"].values()
    if not any(from_sample & set(declared["inputs"]) for declared in estimators):
        return ""
    return (
        f"{reached.sum():,} of {reached.size:,} replicates a sampled fish was of the "
        "model's last age, which caps the oldest age seen"
    )
