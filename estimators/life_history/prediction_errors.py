"""How far each life-history formula is from the true M, for those with no published figure.

The errors were measured on the 215 fish stocks of Then et al. (2015) that have a directly estimated
M, a maximum age and growth. They include each formula's bias there, which is why they differ so.
"""

from math import sqrt

from estimators.contract import Estimator
from estimators.life_history.evidence import evidence_of

#: The root mean square of ln(estimate / direct M), for every formula that those stocks can feed.
RMS_LOG_ERROR = {
    "hoenig_1983": 0.480,
    "hoenig_1983_fish": 0.506,
    "hoenig_1983_mollusc": 0.470,
    "hoenig_1983_cetacean": 0.609,
    "hoenig_1983_gm": 0.484,
    "hoenig_1983_gm_fish": 0.592,
    "hoenig_1983_gm_mollusc": 0.442,
    "hoenig_1983_gm_cetacean": 0.461,
    "hewitt_hoenig_2005": 0.502,
    "rugolo_1998": 0.734,
    "quinn_deriso_1999": 0.465,
    "then_2015_tmax": 0.463,
    "then_2015_tmax_lm": 0.435,
    "then_2015_tmax_inverse": 0.440,
    "hamel_cope_2022": 0.436,
    "dureuil_2021_tmax": 0.542,
    "alverson_carney_1975": 1.396,
    "jensen_1996_k": 0.895,
    "jensen_1996_k_empirical": 0.895,
    "jensen_2001": 1.021,
    "hamel_2015_k": 0.904,
    "then_2015_k": 0.899,
    "then_2015_k_linear": 0.920,
    "hamel_cope_2022_k": 0.895,
    "then_2015_growth": 0.859,
    "pauly_1980": 0.895,
    "pauly_1983_schooling": 0.853,
}
#: Hamel and Cope's (2022) log SDs, which are lent to other formulas that use the same evidence.
_FAMILY_LOG_SD = {"longevity": 0.31, "growth": 0.85, "reproduction": 0.43}
#: The part of each squared error that lies in the direct M, as their figure for longevity implies.
_VARIANCE_OF_DIRECT_M = RMS_LOG_ERROR["hamel_cope_2022"] ** 2 - _FAMILY_LOG_SD["longevity"] ** 2


def measured_log_sd(member: Estimator) -> float | None:
    """A built-in formula's error about the true M, if it was measured with these options."""
    ours = getattr(member.function, "__module__", "") == "estimators.life_history.constant_m"
    as_measured = all(value == member.defaults[name] for name, value in member.options.items())
    if not (ours and as_measured and member.function.__name__ in RMS_LOG_ERROR):
        return None
    # To two decimals, like the published ones: the third is far inside the sampling error.
    return round(sqrt(RMS_LOG_ERROR[member.function.__name__] ** 2 - _VARIANCE_OF_DIRECT_M), 2)


def prior_log_sd(member: Estimator) -> float | None:
    """An estimator's published log SD; else its measured one; else the widest of its families'."""
    lent = [_FAMILY_LOG_SD[kind] for kind in evidence_of(member) if kind in _FAMILY_LOG_SD]
    return member.log_sd or measured_log_sd(member) or max(lent, default=None)
