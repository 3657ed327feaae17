"""Sources of growth as estimators, each with the two results Linf and K."""

from typing import Annotated, Literal

from pydantic import Field

from estimators.contract import family
from estimators.lengths.elefan import ElefanFit, fit_elefan
from estimators.lengths.mixture import MixtureFit, fit_mixture
from estimators.lengths.mixture_search import Closed
from estimators.results import Estimate, out_of_range
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.settings import Positive, Share
from opmodel.lengths.records import LengthFrequencies
from opmodel.observed.targets import Target

#: A source sets this diagnostic if its ``lower`` and ``upper`` are no 95% interval.
ONLY_A_RANGE = "only_a_range"
Growth = dict[str, Estimate] | Estimate
Ages = Annotated[int, Field(ge=2, le=limits.MIXTURE_AGES)]

source = family(group="Growth", results={"linf_cm": Target("Linf"), "k_per_yr": Target("K")})


@source(title="ELEFAN", citation="Pauly and David (1981)", slow=True)
def elefan(
    lengths: LengthFrequencies,
    *,
    linf_cm: Positive | tuple[Positive, ...] | None = None,
    k_per_yr: Positive | tuple[Positive, ...] | None = None,
    anchor: Share | tuple[Share, ...] | None = None,
    seasonal: bool = False,
    amplitude: Share | tuple[Share, ...] | None = None,
    fastest_at: Share | tuple[Share, ...] | None = None,
    window: Literal[3, 5, 7, 9, 11, 13, 15, 17, 19, 21, "auto"] = 5,
    damp_small_counts: bool = False,
    flagging: bool = True,
    max_age_yr: Annotated[float, Field(gt=0, le=limits.AGE)] | None = None,
) -> Growth:
    """The curve that best follows the peaks in samples of lengths. Its limits are those of the
    curves that score within 5% of the best, and are no confidence interval.
    """
    try:
        fit = fit_elefan(
            lengths,
            linf_cm=linf_cm,
            k_per_yr=k_per_yr,
            anchor=anchor,
            seasonal=seasonal,
            amplitude=amplitude,
            fastest_at=fastest_at,
            window=window,
            damp_small_counts=damp_small_counts,
            flagging=flagging,
            max_age_yr=max_age_yr,
        )
    except ValueError as error:
        return out_of_range(str(error))
    return _as_results(fit, {"score": fit.score, ONLY_A_RANGE: 1})


@source(title="Length mixture", citation="after Fournier et al. (1990)", slow=True)
def mixture(
    lengths: LengthFrequencies,
    *,
    ages: Ages | tuple[Ages, ...] | None = None,
    recruitment_time: Share | tuple[Share, ...] | None = None,
    closed: Closed = "neither",
    sd2: Annotated[float, Field(ge=-3, le=3)] | Literal["estimate"] = 0.0,
    starts: Annotated[int, Field(ge=1, le=100)] = 3,
) -> Growth:
    """Normal age classes on a growth curve, as in MULTIFAN, with their number and the time of
    recruitment chosen by AIC. The interval takes in the rival models.
    """
    try:
        fit = fit_mixture(
            lengths,
            ages=ages,
            recruitment_time=recruitment_time,
            closed=closed,
            sd2=sd2,
            starts=starts,
        )
    except ValueError as error:
        return out_of_range(str(error))
    return _as_results(fit, {"ages": fit.ages, "dispersion": fit.dispersion})


@source(title="Aged fish", citation="least squares on length at age", vectorized=True)
def aged_fish(linf_cm: Floats, k_per_yr: Floats) -> dict[str, Floats]:
    """The growth that other estimators are given, which a study fits to aged fish: a yardstick."""
    return {"linf_cm": linf_cm, "k_per_yr": k_per_yr}


def _as_results(fit: ElefanFit | MixtureFit, diagnostics: dict[str, float]) -> Growth:
    status, reason = fit.verdict
    fitted = {"linf_cm": (fit.linf_cm, fit.linf_range), "k_per_yr": (fit.k_per_yr, fit.k_range)}
    return {
        name: Estimate(
            value, lower=low, upper=high, status=status, reason=reason, diagnostics=diagnostics
        )
        for name, (value, (low, high)) in fitted.items()
    }
