"""Constant M from life history. Logarithms written "log" are to base 10."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from estimators.contract import family
from opmodel.core.arrays import Floats

constant = family(group="Constant", vectorized=True, valid="positive inputs")
Survival = Annotated[float, Field(gt=0, lt=1)]
_WARM = "a temperature above 0 degrees Celsius"


# From the oldest age


@constant(title="Hoenig 1983, all taxa", citation="Hoenig (1983)")
def hoenig_1983(tmax_yr: Floats) -> Any:
    """exp(1.44 - 0.982 ln tmax); all taxa. It reflects Z where the stock is fished."""
    return np.exp(1.44 - 0.982 * np.log(tmax_yr))


@constant(title="Hoenig 1983, fish", citation="Hoenig (1983)")
def hoenig_1983_fish(tmax_yr: Floats) -> Any:
    """exp(1.46 - 1.01 ln tmax); fish."""
    return np.exp(1.46 - 1.01 * np.log(tmax_yr))


@constant(title="Hoenig 1983, molluscs", citation="Hoenig (1983)")
def hoenig_1983_mollusc(tmax_yr: Floats) -> Any:
    """exp(1.23 - 0.832 ln tmax); molluscs."""
    return np.exp(1.23 - 0.832 * np.log(tmax_yr))


@constant(title="Hoenig 1983, cetaceans", citation="Hoenig (1983)")
def hoenig_1983_cetacean(tmax_yr: Floats) -> Any:
    """exp(0.941 - 0.873 ln tmax); cetaceans."""
    return np.exp(0.941 - 0.873 * np.log(tmax_yr))


@constant(title="Hoenig 1983, GM fit, all taxa", citation="Hoenig (1983)")
def hoenig_1983_gm(tmax_yr: Floats) -> Any:
    """5.52 tmax^-1.08; geometric-mean regression, all taxa."""
    return 5.52 * tmax_yr**-1.08


@constant(title="Hoenig 1983, GM fit, fish", citation="Hoenig (1983)")
def hoenig_1983_gm_fish(tmax_yr: Floats) -> Any:
    """6.99 tmax^-1.22; geometric-mean regression, fish."""
    return 6.99 * tmax_yr**-1.22


@constant(title="Hoenig 1983, GM fit, molluscs", citation="Hoenig (1983)")
def hoenig_1983_gm_mollusc(tmax_yr: Floats) -> Any:
    """4.49 tmax^-0.94; geometric-mean regression, molluscs."""
    return 4.49 * tmax_yr**-0.94


@constant(title="Hoenig 1983, GM fit, cetaceans", citation="Hoenig (1983)")
def hoenig_1983_gm_cetacean(tmax_yr: Floats) -> Any:
    """5.20 tmax^-1.04; geometric-mean regression, cetaceans."""
    return 5.20 * tmax_yr**-1.04


@constant(title="Hewitt and Hoenig 2005", citation="Hewitt and Hoenig (2005)")
def hewitt_hoenig_2005(tmax_yr: Floats) -> Any:
    """4.22 / tmax: about 1.5% reach the oldest age."""
    return 4.22 / tmax_yr


@constant(title="Rugolo 1998, rule of thumb", citation="Rugolo et al. (1998)")
def rugolo_1998(tmax_yr: Floats) -> Any:
    """3 / tmax, the rule of thumb: about 5% reach the oldest age."""
    return 3 / tmax_yr


@constant(title="Quinn and Deriso 1999", citation="Quinn and Deriso (1999)")
def quinn_deriso_1999(tmax_yr: Floats, *, p_survive: Survival = 0.01) -> Any:
    """-ln(p) / tmax, where the share p reaches the oldest age."""
    return -np.log(p_survive) / tmax_yr


@constant(title="Then 2015, from tmax", citation="Then et al. (2015)")
def then_2015_tmax(tmax_yr: Floats) -> Any:
    """4.899 tmax^-0.916; runs high where tmax is over 50."""
    return 4.899 * tmax_yr**-0.916


@constant(title="Then 2015, from tmax, log-linear", citation="Then et al. (2015)")
def then_2015_tmax_lm(tmax_yr: Floats) -> Any:
    """exp(1.717 - 1.01 ln tmax)."""
    return np.exp(1.717 - 1.01 * np.log(tmax_yr))


@constant(title="Then 2015, from tmax, inverse", citation="Then et al. (2015)")
def then_2015_tmax_inverse(tmax_yr: Floats) -> Any:
    """5.109 / tmax."""
    return 5.109 / tmax_yr


@constant(title="Hamel and Cope 2022, from tmax", citation="Hamel and Cope (2022)", log_sd=0.31)
def hamel_cope_2022(tmax_yr: Floats) -> Any:
    """5.40 / tmax, a median."""
    return 5.40 / tmax_yr


@constant(title="Dureuil 2021, from tmax", citation="Dureuil et al. (2021)")
def dureuil_2021_tmax(tmax_yr: Floats) -> Any:
    """exp(1.551 - 1.066 ln tmax), for adults."""
    return np.exp(1.551 - 1.066 * np.log(tmax_yr))


@constant(title="Brey 1999, invertebrates", citation="Brey (1999)")
def brey_1999(tmax_yr: Floats, temp_c: Floats, body_mass_kj: Floats) -> Any:
    """10^(1.672 - 0.993 log tmax - 0.035 log kJ - 300.447 / kelvin); benthic invertebrates."""
    size = 0.993 * np.log10(tmax_yr) + 0.035 * np.log10(body_mass_kj)
    return 10 ** (1.672 - size - 300.447 / (temp_c + 273.15))


# From the oldest age and growth


@constant(title="Alverson and Carney 1975", citation="Alverson and Carney (1975)")
def alverson_carney_1975(tmax_yr: Floats, k_per_yr: Floats) -> Any:
    """3 K / (exp(0.38 K tmax) - 1)."""
    return 3 * k_per_yr / np.expm1(0.38 * k_per_yr * tmax_yr)


@constant(
    title="Zhang and Megrey 2006, pelagic",
    citation="Zhang and Megrey (2006)",
    valid="t0 below 0.302 tmax",
)
def zhang_megrey_2006_pelagic(
    tmax_yr: Floats, k_per_yr: Floats, t0_yr: Floats, lw_b: Floats
) -> Any:
    """b K / (exp(K (0.302 tmax - t0)) - 1). FSA labels this ratio demersal."""
    return lw_b * k_per_yr / np.expm1(k_per_yr * (0.302 * tmax_yr - t0_yr))


@constant(
    title="Zhang and Megrey 2006, demersal",
    citation="Zhang and Megrey (2006)",
    valid="t0 below 0.44 tmax",
)
def zhang_megrey_2006_demersal(
    tmax_yr: Floats, k_per_yr: Floats, t0_yr: Floats, lw_b: Floats
) -> Any:
    """b K / (exp(K (0.440 tmax - t0)) - 1). FSA labels this ratio pelagic."""
    return lw_b * k_per_yr / np.expm1(k_per_yr * (0.440 * tmax_yr - t0_yr))


# From growth


@constant(title="Jensen 1996, from K", citation="Jensen (1996)")
def jensen_1996_k(k_per_yr: Floats) -> Any:
    """1.5 K, from life-history theory."""
    return 1.5 * k_per_yr


@constant(title="Jensen 1996, from K, empirical", citation="Jensen (1996)", log_sd=0.90)
def jensen_1996_k_empirical(k_per_yr: Floats) -> Any:
    """1.60 K. Its interval includes the error in observed M."""
    return 1.60 * k_per_yr


@constant(title="Jensen 2001, from K", citation="Jensen (2001)")
def jensen_2001(k_per_yr: Floats) -> Any:
    """0.21 + 1.47 K."""
    return 0.21 + 1.47 * k_per_yr


@constant(title="Hamel 2015, from K", citation="Hamel (2015)")
def hamel_2015_k(k_per_yr: Floats) -> Any:
    """1.753 K."""
    return 1.753 * k_per_yr


@constant(title="Then 2015, from K", citation="Then et al. (2015)")
def then_2015_k(k_per_yr: Floats) -> Any:
    """1.692 K."""
    return 1.692 * k_per_yr


@constant(title="Then 2015, from K, with intercept", citation="Then et al. (2015)")
def then_2015_k_linear(k_per_yr: Floats) -> Any:
    """0.098 + 1.55 K."""
    return 0.098 + 1.55 * k_per_yr


@constant(title="Hamel and Cope 2022, from K", citation="Hamel and Cope (2022)", log_sd=0.85)
def hamel_cope_2022_k(k_per_yr: Floats) -> Any:
    """1.55 K, a median."""
    return 1.55 * k_per_yr


@constant(title="Then 2015, from K and Linf", citation="Then et al. (2015)")
def then_2015_growth(linf_cm: Floats, k_per_yr: Floats) -> Any:
    """4.118 K^0.73 Linf^-0.33."""
    return 4.118 * k_per_yr**0.73 * linf_cm**-0.33


@constant(title="Pauly 1980, from length", citation="Pauly (1980)", valid=_WARM)
def pauly_1980(linf_cm: Floats, k_per_yr: Floats, temp_c: Floats) -> Any:
    """10^-0.0066 Linf^-0.279 K^0.6543 T^0.4634, with total length."""
    return 10**-0.0066 * linf_cm**-0.279 * k_per_yr**0.6543 * temp_c**0.4634


@constant(title="Pauly 1980, from weight", citation="Pauly (1980)", valid=_WARM)
def pauly_1980_weight(winf_g: Floats, k_per_yr: Floats, temp_c: Floats) -> Any:
    """10^-0.2107 Winf^-0.0824 K^0.6757 T^0.4627."""
    return 10**-0.2107 * winf_g**-0.0824 * k_per_yr**0.6757 * temp_c**0.4627


@constant(title="Pauly 1983, schooling, from length", citation="Pauly (1983)", valid=_WARM)
def pauly_1983_schooling(linf_cm: Floats, k_per_yr: Floats, temp_c: Floats) -> Any:
    """0.8 times pauly_1980, for schooling fish."""
    return 0.8 * pauly_1980.function(linf_cm, k_per_yr, temp_c)


@constant(title="Pauly 1983, schooling, from weight", citation="Pauly (1983)", valid=_WARM)
def pauly_1983_schooling_weight(winf_g: Floats, k_per_yr: Floats, temp_c: Floats) -> Any:
    """0.8 times pauly_1980_weight, for schooling fish."""
    return 0.8 * pauly_1980_weight.function(winf_g, k_per_yr, temp_c)


@constant(title="Griffiths and Harrod 2007", citation="Griffiths and Harrod (2007)")
def griffiths_harrod_2007(winf_g: Floats, k_per_yr: Floats) -> Any:
    """1.406 Winf^-0.096 K^0.78; grams are presumed."""
    return 1.406 * winf_g**-0.096 * k_per_yr**0.78


# From maturity


@constant(title="Jensen 1996, from maturity", citation="Jensen (1996)")
def jensen_1996_tmat(tmat_yr: Floats) -> Any:
    """1.65 / tmat."""
    return 1.65 / tmat_yr


@constant(
    title="Hisano 2011, from maturity",
    citation="Hisano et al. (2011)",
    valid="t0 below the age at maturity",
)
def hisano_2011(t0_yr: Floats, tmat_yr: Floats) -> Any:
    """1.65 / (tmat - t0); elasmobranchs."""
    return 1.65 / (tmat_yr - t0_yr)


@constant(title="Frisk 2001, from maturity", citation="Frisk et al. (2001)")
def frisk_2001_tmat(tmat_yr: Floats) -> Any:
    """1 / (0.44 tmat + 1.87); female elasmobranchs."""
    return 1 / (0.44 * tmat_yr + 1.87)


@constant(
    title="Rikhter and Efanov 1976",
    citation="Rikhter and Efanov (1976)",
    valid="an age at maturity under 23.85 years",
)
def rikhter_efanov_1976(tmat_yr: Floats) -> Any:
    """1.521 / tmat^0.72 - 0.155."""
    return 1.521 / tmat_yr**0.72 - 0.155


@constant(
    title="Rikhter and Efanov 1976, with growth",
    citation="Rikhter and Efanov (1976)",
    valid="t0 below the age at maturity",
)
def rikhter_efanov_1976_growth(
    k_per_yr: Floats, t0_yr: Floats, tmat_yr: Floats, lw_b: Floats
) -> Any:
    """b K / (exp(K (tmat - t0)) - 1)."""
    return lw_b * k_per_yr / np.expm1(k_per_yr * (tmat_yr - t0_yr))


@constant(title="Roff 1984", citation="Roff (1984)")
def roff_1984(k_per_yr: Floats, tmat_yr: Floats) -> Any:
    """3 K / (exp(K tmat) - 1)."""
    return 3 * k_per_yr / np.expm1(k_per_yr * tmat_yr)


@constant(
    title="Beverton 1992", citation="Beverton (1992)", valid="a length at maturity below Linf"
)
def beverton_1992(linf_cm: Floats, k_per_yr: Floats, lmat_cm: Floats) -> Any:
    """3 K (Linf / Lmat - 1)."""
    return 3 * k_per_yr * (linf_cm / lmat_cm - 1)


# From reproductive effort


@constant(title="Gunderson and Dygert 1988", citation="Gunderson and Dygert (1988)")
def gunderson_dygert_1988(gsi: Floats) -> Any:
    """0.03 + 1.68 GSI."""
    return 0.03 + 1.68 * gsi


@constant(title="Hamel 2015, from GSI", citation="Hamel (2015)")
def hamel_2015_gsi(gsi: Floats) -> Any:
    """1.817 GSI."""
    return 1.817 * gsi
