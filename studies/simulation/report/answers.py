"""The answer to each question that a study asks, in sentences and a table made from its results."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pandas as pd

from studies.output.display import TextTable, percent
from studies.output.wording import counted, in_scenarios, listed, percent_span
from studies.simulation.report.subject import Subject, written_span
from studies.simulation.results.comparisons import (
    Comparison,
    Recovery,
    Verdict,
    covers_too_seldom,
    judge,
)
from studies.simulation.results.ranking import MOST_FAILURES
from studies.simulation.results.results import Results

#: Up to this many estimators get sentences of their own. More are spoken of in groups.
_MOST_TOLD = 4
#: Past this many rows, a table has ranges over the scenarios instead of a row for each.
_MOST_ROWS = 16
_SHORTFALLS = {
    Recovery.MISSED: "missed",
    Recovery.UNCLEAR: "was too close to call",
    Recovery.FAILED: "failed too often",
}


class Answer(NamedTuple):
    """A question, its answer in brief, how to read that, the particulars, and their numbers."""

    question: str
    brief: str
    proviso: str
    particulars: list[str]
    table: TextTable


_answered: WeakKeyDictionary[Results, list[Answer]] = WeakKeyDictionary()


def answers(subject: Subject) -> list[Answer]:
    """Answer each of the study's comparisons, once for both the page and the terminal."""
    if subject.results not in _answered:
        _answered[subject.results] = [
            _Answering(subject, comparison).answer() for comparison in subject.comparisons
        ]
    return _answered[subject.results]


def criteria(subject: Subject) -> dict[str, str]:
    """Say what each word of the answers means."""
    tolerances = {comparison.tolerance for comparison in subject.comparisons}
    within = _share(min(tolerances)) if len(tolerances) == 1 else "the tolerance over its table"
    bias = "bias, taken in logs," if subject.is_drawn else "relative bias in a scenario"
    terms = {
        "Recovered": f"means that the {bias} is within {within}, by more than "
        "two Monte Carlo errors; missed, that it is beyond by as much. Anything between is too "
        "close to call. It is about the mean estimate: any one estimate may be further out.",
        "Too seldom": "means that coverage is over three Monte Carlo errors below 95%.",
    }
    if subject.is_drawn:
        terms["Recovered"] += " Errors in different stocks cancel in it."
    if subject.is_by_year:
        terms["Recovered"] += " Errors in different years and at different ages can cancel in it."
    elif subject.age_matters:
        terms["Recovered"] += " Errors at different ages can cancel in it, too."
    if any(comparison.is_paired for comparison in subject.comparisons):
        in_detail = subject.age_matters or subject.is_by_year
        size = subject.error_name if in_detail else "absolute relative error"
        if subject.is_drawn:
            size = "size of the error in logs"
        terms["Better and worse"] = (
            f"compare the {size}, replicate by replicate, where both sides succeeded. The mean "
            "difference is the change in error. A verdict needs it to be over two "
            "Monte Carlo errors (more, with few replicates), which chance alone gives about one "
            "time in twenty; and the winner must still lead if its failures hid the worst errors "
            "seen in those replicates. A change can be certain and still be small."
        )
    terms["Failing too often"] = (
        f"is failing in over {MOST_FAILURES:.0%} of a scenario's replicates. The rest are then a "
        "selection, so nothing is judged from them."
    )
    return terms


def _share(fraction: float) -> str:
    return f"{100 * fraction:g}%"


class _Answering:
    """The wording of one comparison's verdicts."""

    def __init__(self, subject: Subject, comparison: Comparison) -> None:
        self.subject, self.comparison = subject, comparison
        self.scale = subject.scale
        self.rows = judge(subject.results, comparison)
        self.total = len(comparison.scenarios)
        self.by_name = {
            subject.names[str(name)]: verdicts
            for name, verdicts in self.rows.groupby("estimator", sort=False)
        }
        reference = comparison.reference
        self.other = (
            subject.names[reference]
            if reference
            else f"the result at “{comparison.baseline_title}”"
        )

    def answer(self) -> Answer:
        comparison = self.comparison
        if len(self.by_name) > _MOST_TOLD:
            brief, particulars = self._in_groups()
        else:
            brief, particulars = self._one_by_one()
        rule = f"To recover M is to have a bias within {_share(comparison.tolerance)}."
        proviso = f"{rule} {comparison.caveat}" if self._recovery_leads else comparison.caveat
        return Answer(
            comparison.question, " ".join(brief), proviso.strip(), particulars, self._table()
        )

    @property
    def _recovery_leads(self) -> bool:
        """Whether the answer opens with the recovery of M. Otherwise it opens with the pairing."""
        lone_against_reference = len(self.by_name) == 1 and not self.comparison.baselines
        return lone_against_reference or not self.comparison.is_paired

    def _one_by_one(self) -> tuple[list[str], list[str]]:
        """Give each estimator its own sentences, in the brief answer and in the particulars."""
        brief, particulars = [], []
        for name, verdicts in self.by_name.items():
            recovery = self._recovery(name, verdicts)
            sentences = [*self._ranges(verdicts), *self._places(verdicts)]
            if not self._recovery_leads:
                particulars.append(" ".join([recovery, *sentences]))
                continue
            brief.append(recovery)
            if short := int(covers_too_seldom(verdicts).sum()):
                where = in_scenarios(short, self.total)
                brief.append(f"Its 95% intervals covered the true M too seldom{where}.")
            alone = len(self.by_name) == 1
            particulars += sentences if alone else [" ".join([f"{name}:", *sentences])]
        if self.comparison.is_paired:
            brief.append(f"Compared with {self.other}:")
            brief += [self._pairing(name, verdicts) for name, verdicts in self.by_name.items()]
        return brief, [*particulars, *self._of_reference()]

    def _recovery(self, name: str, verdicts: pd.DataFrame) -> str:
        counts = verdicts["recovery"].value_counts()
        recovered = counts.get(Recovery.RECOVERED, 0)
        everywhere = in_scenarios(self.total, self.total)
        if recovered == self.total:
            return f"{name} recovered M{everywhere}."
        if counts.get(Recovery.MISSED, 0) == self.total:
            return f"{name} did not recover M: it missed{everywhere}."
        if counts.get(Recovery.FAILED, 0) == self.total:
            return f"{name} did not recover M: it failed too often{everywhere}."
        if counts.get(Recovery.UNCLEAR, 0) == self.total:
            return f"Whether {name} recovers M is too close to call with these replicates."
        rest = [f"{words} in {counts[key]}" for key, words in _SHORTFALLS.items() if key in counts]
        where = in_scenarios(recovered, self.total)
        if recovered and (Recovery.MISSED in counts or Recovery.FAILED in counts):
            return f"{name} did not always recover M: it {listed([f'did{where}', *rest])}."
        return f"{name} {listed([f'recovered M{where}', *rest])}."

    def _pairing(self, name: str, verdicts: pd.DataFrame) -> str:
        counts = verdicts["verdict"].value_counts()
        if len(counts) == 1:
            tally = f"{counts.index[0]}{in_scenarios(self.total, self.total)}"
        else:
            parts = (f"{verdict} in {counts[verdict]}" for verdict in Verdict if verdict in counts)
            tally = f"{listed(parts)} of the {self.total} scenarios"
        if self.comparison.baselines and verdicts["n_pairs"].any():
            change = (
                written_span(self.scale.change, verdicts["bias_change"]) + self.scale.change_unit
            )
            tally += f", and its {self.scale.bias_word} changed by {change}"
        return f"{name} was {tally}."

    def _ranges(self, verdicts: pd.DataFrame) -> Iterator[str]:
        """Give the range of bias and of coverage, and the failures."""
        if verdicts["n_ok"].any():
            text = f"Its {self.scale.bias_word} was {self._bias_span(verdicts)}"
            if verdicts["coverage"].notna().any():
                covered = percent_span(verdicts["coverage"], digits=0)
                text += f", and its 95% intervals covered the true M in {covered} of replicates"
            yield f"{text}."
        failed, succeeded = int(verdicts["n_failed"].sum()), int(verdicts["n_ok"].sum())
        if failed:
            yield f"It failed in {failed:,} of {counted(failed + succeeded, 'replicate')}."
        else:
            yield "It never failed."

    def _bias_span(self, rows: pd.DataFrame) -> str:
        return written_span(self.scale.bias, rows[self.scale.bias_column])

    def _places(self, verdicts: pd.DataFrame) -> Iterator[str]:
        """Say where M was missed and where each verdict fell, unless that is everywhere."""
        found = {"Missed M": verdicts["recovery"] == Recovery.MISSED}
        if self.comparison.is_paired:
            told = (Verdict.BETTER, Verdict.WORSE, Verdict.UNJUDGED)
            found |= {verdict.capitalize(): verdicts["verdict"] == verdict for verdict in told}
        for words, holds in found.items():
            if 0 < holds.sum() < self.total:
                yield f"{words} in {self._named(verdicts.loc[holds, 'scenario'])}."

    def _named(self, scenarios: Iterable[str]) -> str:
        """List scenarios briefly: by those left out, or by a level that stands for several."""
        levels, chosen = self.subject.levels.loc[self.comparison.scenarios], list(scenarios)
        left_out = [f"“{name}”" for name in levels.index if name not in chosen]
        if len(left_out) <= 2 < len(chosen):
            return f"all but {listed(left_out)}"
        covered: set[str] = set()
        names = []
        for factor in levels.columns:
            for title, at_level in levels.groupby(factor, sort=False):
                members = set(at_level.index)
                if len(members) > 1 and members <= set(chosen) and not members <= covered:
                    which = "both" if len(members) == 2 else f"all {len(members)}"
                    names.append(f"{which} scenarios with “{title}”")
                    covered |= members
        return listed([*names, *(f"“{name}”" for name in chosen if name not in covered)])

    def _of_reference(self) -> Iterator[str]:
        """Say how the reference itself did, since to beat it or to match it may mean little."""
        if self.comparison.reference is not None:
            alone = replace(self.comparison, estimators=[self.comparison.reference], reference=None)
            verdicts = judge(self.subject.results, alone)
            yield " ".join(
                ["The reference:", self._recovery(self.other, verdicts), *self._ranges(verdicts)]
            )

    def _in_groups(self) -> tuple[list[str], list[str]]:
        recovery = self._grouped("recovery", Recovery.RECOVERED, "recovered M")
        recovery += self._undecided("recovery", Recovery.UNCLEAR, "too close to call")
        particulars = []
        if self.rows["n_ok"].any():
            bias = f"{self.scale.bias_word} was {self._bias_span(self.rows)}"
            particulars.append(f"Over these estimators and scenarios, the {bias}.")
        if short := [
            name for name, verdicts in self.by_name.items() if covers_too_seldom(verdicts).any()
        ]:
            somewhere = ", in at least one scenario," if self.total > 1 else ""
            particulars.append(
                f"95% intervals covered the true M too seldom{somewhere} for {listed(short)}."
            )
        failed = {name: verdicts["n_failed"].sum() for name, verdicts in self.by_name.items()}
        failures = [f"{name} ({count:,})" for name, count in failed.items() if count]
        particulars.append(f"Failures: {listed(failures)}." if failures else "None of them failed.")
        if not self.comparison.is_paired:
            return [recovery], particulars
        brief = [
            self._grouped("verdict", verdict, f"did {verdict} than {self.other}")
            for verdict in (Verdict.BETTER, Verdict.WORSE)
        ]
        brief[-1] += self._undecided("verdict", Verdict.UNJUDGED, "not judged, because of failures")
        return brief, [recovery, *particulars, *self._of_reference()]

    def _undecided(self, column: str, outcome: str, words: str) -> str:
        """Count the cases with no verdict, so that they are not taken for a verdict of no."""
        count = int((self.rows[column] == outcome).sum())
        if not count:
            return ""
        verb = "was" if count == 1 else "were"
        return f" Of the {len(self.rows):,} cases, {count:,} {verb} {words}."

    def _grouped(self, column: str, outcome: str, did: str) -> str:
        """Name the estimators that had an outcome in every scenario, and count the rest."""
        counts = pd.Series(
            {name: (verdicts[column] == outcome).sum() for name, verdicts in self.by_name.items()}
        )
        always, everywhere = counts[counts == self.total], in_scenarios(self.total, self.total)
        sometimes = counts[(counts > 0) & (counts < self.total)]
        of_all = f"of the {len(counts)} estimators"
        if always.empty and sometimes.empty:
            return f"None {of_all} {did}{' in any scenario' if self.total > 1 else ''}."
        if always.empty:
            leaders = listed(sometimes[sometimes == sometimes.max()].index)
            return f"None {of_all} {did}{everywhere}. The most was {sometimes.max()}, by {leaders}."
        text = f"{len(always)} {of_all} {did}{everywhere}: {listed(always.index)}."
        return text if sometimes.empty else f"{text} Another {len(sometimes)} did so in some."

    def _table(self) -> TextTable:
        """Lay out a row for each estimator, and for each level of the factors that it is by."""
        levels = self.subject.levels.loc[self.comparison.scenarios]
        by = self.comparison.by
        if by is None:
            varying = [str(name) for name in levels if levels[name].nunique() > 1]
            by = varying if len(self.rows) <= _MOST_ROWS else []
        labels = {name: ", ".join(levels.loc[name, by]) for name in levels.index}
        groups = [
            (name, str(label), part)
            for name, verdicts in self.by_name.items()
            for label, part in verdicts.groupby(verdicts["scenario"].map(labels), sort=False)
        ]
        single = all(len(part) == 1 for _, _, part in groups)
        rows = []
        for name, label, part in groups:
            row = {"Estimator": name} if len(self.by_name) > 1 or not by else {}
            if by:
                row["Scenario" if single else "Level"] = label
            rows.append(row | (self._cells(part.iloc[0]) if single else self._range_cells(part)))
        table = pd.DataFrame(rows)
        if (table["Coverage"] == "-").all():
            table = table.drop(columns="Coverage")
        words = ("Estimator", "Scenario", "Level", "Recovered M", "Verdict")
        left = [at for at, header in enumerate(table) if header in words]
        return TextTable(
            self._caption(single), list(table.columns), table.to_numpy().tolist(), left=left
        )

    def _caption(self, single: bool) -> str:
        parts = [f"Tolerance for bias: {_share(self.comparison.tolerance)}."]
        if self.comparison.is_paired:
            parts.append(f"Changes are from {self.other}, in {self.scale.changes_in}.")
        if single:
            parts.append("Monte Carlo errors are in brackets.")
        else:
            parts.append("Ranges and counts are over scenarios.")
        return " ".join(parts)

    def _cells(self, row: pd.Series) -> dict[str, str]:
        scale, bias = self.scale, self.scale.bias_column
        cells = {
            "Recovered M": row["recovery"],
            scale.bias_heading: scale.bias(row[bias], row[f"{bias}_mcse"]),
            self.subject.error_name.capitalize(): scale.error(row[scale.error_column]),
            "Coverage": percent(row["coverage"], digits=0),
        }
        if self.comparison.is_paired:
            cells["Change in error"] = scale.change(row["error_change"], row["error_change_mcse"])
            cells["Verdict"] = row["verdict"]
        return cells | {"Failed": f"{row['n_failed']:,}"}

    def _range_cells(self, part: pd.DataFrame) -> dict[str, str]:
        scale = self.scale
        cells = {
            "Recovered M": f"{(part['recovery'] == Recovery.RECOVERED).sum()} of {len(part)}",
            scale.bias_heading: self._bias_span(part),
            self.subject.error_name.capitalize(): written_span(
                scale.error, part[scale.error_column]
            ),
            "Coverage": percent_span(part["coverage"], digits=0),
        }
        if self.comparison.is_paired:
            cells["Change in error"] = written_span(scale.change, part["error_change"])
            counts = part["verdict"].value_counts()
            cells["Verdict"] = ", ".join(f"{counts[one]} {one}" for one in Verdict if one in counts)
        return cells | {"Failed": f"{part['n_failed'].sum():,}"}
