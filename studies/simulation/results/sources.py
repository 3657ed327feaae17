"""The values of M that a study puts into an assessment, and what it stores of each."""

from typing import Literal, NamedTuple

#: The dimension of ``results.nc`` that lists them.
M_SOURCE = "m_source"
BY_SOURCE = ("scenario", M_SOURCE, "replicate")
#: In ``advice_status``: the scenario does not ask for this source of M.
NOT_TRIED = -1


class Source(NamedTuple):
    """An estimator, the true M by year and age, a multiple of the true constant, or a value."""

    kind: Literal["estimator", "true", "multiple", "value"]
    name: str
    title: str
    number: float | None = None

    @classmethod
    def multiple(cls, times: float) -> "Source":
        name = f"{times:.10g} x true mean M"
        return cls("multiple", name, name, times)

    @classmethod
    def value(cls, m_per_yr: float) -> "Source":
        name = f"M of {m_per_yr:.10g}"
        return cls("value", name, name, m_per_yr)


TRUE_M = Source("true", "true M", "True M by year and age")

#: What follows from one assessment. Each is stored as ``advice_<name>``.
OUTCOMES = {
    "m_error": "the study's mean of the M that was assumed, over the true one, less 1",
    "ssb_error": "estimated over true spawning biomass in the last year, less 1",
    "depletion_error": "estimated over true depletion in the last year, less 1",
    "f_error": "estimated over true F in the last year, less 1",
    "target_f_error": "estimated over true target F, less 1",
    "catch_error": "the advised catch over the true one, less 1",
    "realised_f": "the F that really follows from the advice, over the true target F",
    "long_term_yield": "equilibrium yield if that F persisted, over that at the true target F",
    "long_term_ssb": "equilibrium spawning biomass at that F, over that at the true target F",
    "overfishing_misjudged": "1 if the last year's F is put on the wrong side of its target",
    "overfished_misjudged": "1 if the last year's spawning biomass is put on the wrong side of "
    "its equilibrium at the target F",
}
#: The true stock, by scenario and replicate.
TRUTHS = {
    "true_ssb": "the last year's spawning biomass in kg, or pups",
    "true_depletion": "that over the unfished stock's, at the last five years' mean biology",
    "true_target_f": "the target F per year",
    "true_advised_catch": "the kg that would be reported at the target F in the year after the run",
}
#: Dimensions and description of each variable that a study with advice adds.
ADVICE_VARIABLES = {
    **{f"advice_{name}": (BY_SOURCE, meaning) for name, meaning in OUTCOMES.items()},
    "advice_status": (BY_SOURCE, "as status, for the assessment; -1 where it was not asked for"),
    "advice_reason": (BY_SOURCE, "why there is no advice, or a caution: as for reason"),
    **{name: (("scenario", "replicate"), meaning) for name, meaning in TRUTHS.items()},
}
ADVICE_LABELS = (M_SOURCE, "m_source_kind", "m_source_title", "m_source_number")
