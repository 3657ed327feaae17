"""A study in brief, for a terminal or a notebook: the ranking by estimators' ids, and answers."""

import re
import textwrap

from studies.output.blocks import Block, Bullets, Paragraph
from studies.output.display import TextTable, plain_text
from studies.printable import one_line
from studies.simulation.report import advice, drawn, sections
from studies.simulation.report.answers import answers
from studies.simulation.report.drawn import redraws_in_words
from studies.simulation.report.findings import standings, too_few_replicates
from studies.simulation.report.subject import (
    LOG_TERMS,
    Subject,
    error_in_words,
    marks,
    truth_in_words,
)
from studies.simulation.report.tables import ranked_table
from studies.simulation.results.results import Results

_WIDTH = 100
_RANGES = "Bias, coverage and rank are ranges over the scenarios."


def ranking_blocks(subject: Subject) -> list[Block]:
    """Give the ranked table, what its columns mean, and who leads."""
    ids = _ids(subject)
    leaders = [*standings(subject, ids), *too_few_replicates(subject)]
    terms = _log_notes(subject) if subject.is_drawn else _relative_notes(subject)
    terms += [f"{mark} {meaning}" for mark, meaning in marks(subject).items()]
    return [_ranked_table(subject, ids), Paragraph(" ".join(terms)), Bullets(leaders)]


def _ids(subject: Subject) -> dict[str, str]:
    kinds = subject.summary["estimates"].to_series()
    return {str(name): f"{name} (Z)" if kind == "Z" else str(name) for name, kind in kinds.items()}


def _ranked_table(subject: Subject, ids: dict[str, str]) -> TextTable:
    if subject.is_drawn:
        return drawn.ranked_table(subject, ids)
    heading = subject.error_name.capitalize() if subject.is_by_year else "Error at age"
    return ranked_table(subject, ids, heading)


def terminal_text(results: Results) -> str:
    """Write the ranked table, what it means, who leads, and each question's answer in brief."""
    subject = Subject(results)
    ids = _ids(subject)
    notes = [
        *(_log_notes(subject) if subject.is_drawn else _relative_notes(subject)),
        *(f"{mark} {meaning}" for mark, meaning in marks(subject).items()),
        truth_in_words(subject),
    ]
    if subject.is_drawn:
        notes.append(redraws_in_words(subject))
    paragraphs = [notes, [*standings(subject, ids), *too_few_replicates(subject)]]
    paragraphs += [[one.question, f"{one.brief} {one.proviso}"] for one in answers(subject)]
    if subject.cautions:
        paragraphs.append(subject.cautions)
    texts = ["\n".join(map(_wrapped, lines)) for lines in paragraphs]
    texts += _growth(subject) + _advice(subject, ids)
    return "\n\n".join([plain_text(_ranked_table(subject, ids)).rstrip(), *texts])


def _growth(subject: Subject) -> list[str]:
    if subject.results.growth.empty:
        return []
    table = plain_text(sections.overall_table(subject.results.growth, "estimator")).rstrip()
    return [table, "\n".join(_wrapped(f"{term} {words}") for term, words in sections.TERMS.items())]


def _advice(subject: Subject, ids: dict[str, str]) -> list[str]:
    if subject.results.advice.empty:
        return []
    paragraphs = [[advice.BEST, " ".join(advice.best_advice(subject, ids))]]
    if sentences := list(advice.high_or_low(subject)):
        paragraphs.append([advice.HIGH_OR_LOW, *sentences])
    table = plain_text(advice.ranked_table(subject, ids)).rstrip()
    return [table, *("\n".join(map(_wrapped, lines)) for lines in paragraphs)]


def _relative_notes(subject: Subject) -> list[str]:
    if subject.is_by_year:
        return [f"{subject.error_name.capitalize()}: {error_in_words(subject)}", _RANGES]
    ageless = (
        "" if subject.age_matters else " (here the typical error, since nothing varies with age)"
    )
    return [f"Error at age{ageless}: {error_in_words(subject)}", _RANGES]


def _log_notes(subject: Subject) -> list[str]:
    notes = [f"Log error: {error_in_words(subject)}"]
    notes += [f"{term} {meaning}" for term, meaning in LOG_TERMS.items()]
    return [*notes, _RANGES] if subject.summary.sizes["scenario"] > 1 else notes


def _wrapped(text: str) -> str:
    """Wrap a sentence, with plain quotes and without the codes that would control a terminal."""
    plain = one_line(re.sub("[“”]", '"', text))
    return textwrap.fill(plain, _WIDTH, break_long_words=False, break_on_hyphens=False)
