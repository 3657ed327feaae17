"""Putting a short-lived stock's step, and the way its fish were aged, into the study."""

import math
from typing import Any

from opmodel.random_stocks.distributions import REAL_STOCKS
from studies.ages.estimate.ageing import Ageing
from studies.ages.estimate.assumptions import DEFAULT, FILE, Stated
from studies.ages.estimate.sample import Sample

#: Where the year has steps, M is drawn up to this over the oldest age, if real stocks stop short.
_MOST_M_TIMES_LIFE = 20


def allowed_m(
    sample: Sample, most_f_over_m: float, median: float, log_sd: float
) -> tuple[float, float]:
    """Give the range that M is drawn in: that of real stocks, unless the year has steps.

    The oldest of n fish is about ln(n) / Z. So a stock with under a third of that Z, even at the
    heaviest fishing, could not give the sample, and simulating it step by step would be wasted.
    The top twentieth of M's own distribution, with this median and log SD, is always left to draw.
    """
    real = REAL_STOCKS["joint"]["M"]
    if sample.ageing.steps == 1:
        return real.min, real.max
    life = sample.summaries["oldest_age"] + sample.ageing.unit_yr
    low = math.log(sample.fish) / 3 / life / (1 + most_f_over_m)
    low = min(low, median * math.exp(1.645 * log_sd))
    return float(f"{low:.2g}"), max(real.max, float(f"{_MOST_M_TIMES_LIFE / life:.2g}"))


def set_steps(sections: dict[str, Any], ageing: Ageing, is_fitted: bool) -> list[Stated]:
    """Change the sections of ``many-stocks``, so that all stocks have this step and ageing.

    Returns a statement of each thing that was set.
    """
    draws, recruitment = sections["draws"], sections["stock"]["recruitment"]
    del draws["life"]
    draws["steps"] = {"formula": str(ageing.steps)}
    if ageing.steps == 1:
        return []
    stated = [Stated("Steps in a year", f"{ageing.steps}, to suit the oldest age", FILE)]
    # Ages in whole years count from a birthday, which all fish must then share.
    all_year = ageing.in_steps and ageing.steps >= 12
    recruitment["season"] = {"sd_yr": 0.5 if all_year else 0.0}
    season = "all year" if all_year else "one pulse a year"
    stated.append(Stated("Recruitment season", season, DEFAULT))
    if ageing.in_steps:
        stated.append(Stated("Ages", "in completed steps", FILE))
        return [*stated, Stated("Caught", "all year", DEFAULT)]
    stated.append(Stated("Ages", "in completed years", FILE))
    return [*stated, _on_one_date(sections, ageing, is_fitted)]


def _on_one_date(sections: dict[str, Any], ageing: Ageing, is_fitted: bool) -> Stated:
    """Catch the fish on one date, which is drawn unless their ages show it."""
    draws, sampling = sections["draws"], sections["sampling"]
    sampling["whole_ages"] = True
    if ageing.caught_at is not None:
        sampling["time_of_year"] = round(ageing.caught_at, 3)
        return Stated("Caught", f"{ageing.caught_at:.2g} of a year past their birthday", FILE)
    draws["date"] = {"distribution": "uniform", "min": 0.0, "max": 1.0}
    draws["caught_at"] = {"formula": "min(floor(date * steps), steps - 1) / steps"}
    sampling["time_of_year"] = {"formula": "caught_at"}
    words = "on one date, which may be any"
    if is_fitted:
        # The curves were fitted to completed years, and the fish were older than that.
        t0 = sections["stock"]["growth"]["t0_yr"]
        t0["formula"] = t0["formula"].replace("min(t0,", "min(t0 + caught_at,")
        if "distribution" in draws["tmat"]:
            draws["fitted_tmat"] = draws["tmat"]
            draws["tmat"] = {"formula": "fitted_tmat + caught_at"}
        words += "; a fitted t0 and age at maturity are later by the time since the birthday"
    return Stated("Caught", words, DEFAULT)
