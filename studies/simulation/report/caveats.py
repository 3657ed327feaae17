"""The limits of a study's findings: those that follow from its design, then its author's."""

from collections.abc import Iterator

from studies.simulation.report.subject import Subject
from studies.simulation.results.last_age import capped_ages
from studies.simulation.results.processors import mixture_caveat


def caveats(subject: Subject) -> Iterator[str]:
    """Yield each caveat that bears on the study."""
    simulated = "a tagging programme" if subject.tags_only else "a stock"
    if subject.is_drawn:
        yield (
            "These results are averages over the stocks that were drawn, and depend on how common "
            "each kind was made. An estimator that leads on average may be poor for one stock."
        )
    else:
        yield f"These results hold for {simulated} like the one simulated, and may not for others."
    if subject.uses_life_history:
        yield (
            "A life-history estimator's bias depends on the relation between M, growth and "
            "maturity that the scenario assumes. One that does well may only share it."
        )
        covering = "have no reason to cover 95% here"
        if subject.is_drawn:
            covering = "cover 95% here only if the drawn stocks vary as those species did"
        yield (
            "The intervals of life-history estimators are published prediction intervals across "
            f"species. They do not describe sampling error, and {covering}."
        )
    if capped := capped_ages(subject.results):
        yield f"In {capped}."
    yield from too_few_replicates(subject)
    if migration := subject.summary.attrs.get("migration_note"):
        yield str(migration)
    if mixture := mixture_caveat(subject.summary.attrs):
        yield mixture
    yield from subject.study["caveats"]


def too_few_replicates(subject: Subject) -> Iterator[str]:
    """Yield the caveat of a small study, if this is one."""
    if subject.study["replicates"] < 100:
        yield (
            "With under 100 replicates, the Monte Carlo errors are themselves rough, and so are "
            "the verdicts that rest on them."
        )
