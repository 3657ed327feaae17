import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_fish import TRUE, made_up_fish
from scipy.optimize import curve_fit, minimize
from scipy.stats import linregress
from support import assert_mean, table

from opmodel import length_at_age
from opmodel.ages.records import FishSample
from studies import fit_fish, read_stocks
from studies.life_history.fish.fits import CURVE, Method, fit_all, joint_draws

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")


@pytest.fixture
def fitted(tmp_path, few_draws):
    def saved_and_fitted(fish, **options):
        fish.to_csv(tmp_path / "fish.csv", index=False)
        return fit_fish(tmp_path / "fish.csv", **options)[0]

    return saved_and_fitted


def sample(*arguments, **options):
    return FishSample(*made_up_fish(*arguments, **options).to_numpy().T)


def test_real_fish_give_the_values_of_r(reference, few_draws):
    values = json.loads((reference / "reference/length_values.json").read_text(encoding="utf-8"))
    for theirs in values["individual_fish"]["fits"]:
        path = reference / "data/samples" / theirs.pop("data")
        for name, known in theirs.items():
            fits = fit_fish(path, log_errors=name == "growth_log_errors")[0].fits
            fit = fits[name.removesuffix("_log_errors").removesuffix("_cm")]
            values, se = list(fit.values.values()), list(fit.se.values())
            if name.startswith("growth"):
                ours = [*values[:3], *se, fit.details["residual_sd"]]
                wanted = [*known["estimate"].values(), *known["SE"].values(), known["residual_sd"]]
            elif name.startswith("maturity"):
                ours = [*values, *se, *fit.details.values()]
                wanted = [known["at_50"], known["estimate"]["slope"]]
                wanted += [known["SE_at_50"], known["SE"]["slope"]]
                wanted += [known["estimate"]["intercept"], known["SE"]["intercept"]]
                wanted += [known["at_95"], known["SE_at_95"], known["log_likelihood"]]
            else:
                ours = [*values[:2], se[1], *fit.details.values()]
                wanted = [known["a_mean"], known["estimate"]["b"], known["SE"]["b"]]
                wanted += [known["estimate"]["log_a"], known["SE"]["log_a"]]
                wanted += [known["a_median"], known["residual_sd"]]
            assert fit.n == known["n"]
            np.testing.assert_allclose(ours, wanted, 1e-4 if "growth" in name else 1e-6)
            if name == "growth":
                correlation = fit.correlations["linf_cm", "k_per_yr"]
                assert correlation == pytest.approx(known["correlation_Linf_K"], 1e-4)


@pytest.mark.parametrize("log_errors", [False, True])
def test_decimal_ages_with_blanks_agree_with_general_optimisers(fitted, log_errors):
    fish = made_up_fish(decimal=True)
    fish = fish.mask(np.random.default_rng(2).random(fish.shape) < 0.1)
    fit, scale = fitted(fish, log_errors=log_errors), np.log if log_errors else np.asarray
    own = fish.dropna(subset=["age", "length_cm"])
    curve, covariance = curve_fit(
        lambda *x: scale(length_at_age(*x)),
        own.age,
        scale(own.length_cm),
        (60, 0.2, -1),
        xtol=1e-13,
    )
    se = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose([[fit.values[n], fit.se[n]] for n in CURVE], np.c_[curve, se], 1e-4)
    correlation = fit.fits["growth"].correlations["k_per_yr", "t0_yr"]
    assert correlation == pytest.approx(covariance[1, 2] / se[1] / se[2], 1e-4)
    for column, name in (("age", "tmat_yr"), ("length_cm", "lmat_cm")):
        x, mature = fish[[column, "mature"]].dropna().to_numpy().T

        def deviance(p, x=x, mature=mature):
            return np.logaddexp(0, (1 - 2 * mature) * p[1] * (x - p[0])).sum()

        assert fit.values[name] == pytest.approx(minimize(deviance, [x.mean(), 0.2]).x[0], 1e-4)
    line = linregress(*np.log(fish[["length_cm", "weight_g"]].dropna()).to_numpy().T)
    assert (fit.values["lw_b"], fit.se["lw_b"]) == pytest.approx((line.slope, line.stderr))
    assert not fit.cautions


def test_intervals_cover_and_standard_errors_match_the_scatter():
    values, errors, covered = [], [], []
    for seed in range(150):
        fish = sample(300, seed)
        fits = fit_all(fish, Method())
        draws = joint_draws(fish, fits, Method(), draws=200)
        values.append({name: x for fit in fits.values() for name, x in fit.values.items()})
        errors.append({name: x for fit in fits.values() for name, x in fit.se.items()})
        limits = {name: np.quantile(draws[name], (0.025, 0.975)) for name in TRUE}
        covered.append([low < TRUE[name] < high for name, (low, high) in limits.items()])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=4 * np.sqrt(0.95 * 0.05 / 150))
    values, errors = pd.DataFrame(values), pd.DataFrame(errors)
    for name in ("tmat_yr", "lmat_cm", "lw_a", "tmax_yr"):
        assert_mean((values[name] - values[name].mean()) ** 2 - errors[name] ** 2, 0)
    assert_mean(values[["maturity_slope_per_yr", "weight_cv"]], [1.2, 0.1])
    assert_mean(values["length_cv"], 0.08)


def test_draws_from_lots_of_many_fish_have_the_scatter_of_the_fits():
    fish = sample(20_000, decimal=True)
    fits = fit_all(fish, Method(log_errors=True))
    draws = joint_draws(fish, fits, Method(log_errors=True), draws=200)
    for fit in fits.values():
        for name, se in fit.se.items():
            standard = (draws[name] - fit.values[name]) / se
            assert_mean(np.c_[standard, standard**2], [0, 1])


def changed(fish, column, value):
    fish = fish.astype(object)
    fish.loc[fish.age.idxmax() if column == "age" else 0, column] = value
    return fish


FISH = made_up_fish()
MALES = made_up_fish(seed=2, linf=50).assign(sex="M")
YOUNG = made_up_fish(3000, z=3, decimal=True).query("age < 2")
CAUTIONS = {
    "an age far above the rest (line": (changed(FISH, "age", 130), "tmax_yr", "lw_b"),
    "a length far above the rest (line 2)": (changed(FISH, "length_cm", 450), "lw_b", "tmax_yr"),
    "a weight far from that": (changed(FISH, "weight_g", 0.5), "lw_a", "linf_cm"),
    "so tmax_yr is too low": (changed(FISH, "age", "40+"), "tmax_yr", "k_per_yr"),
    "write it as 6+": (FISH.assign(age=FISH.age.clip(upper=6)), "tmax_yr", "lw_b"),
    "do not overlap in age": (FISH.assign(mature=1 * (FISH.age > 3)), "tmat_yr", "k_per_yr"),
    "only 20 fish": (FISH.assign(weight_g=FISH.weight_g[:20]), "lw_b", "k_per_yr"),
    "far beyond the largest": (YOUNG, "linf_cm", "lw_b"),
    "poorly determined": (YOUNG, "k_per_yr", "lw_b"),
    "the sexes are pooled": (pd.concat([FISH.assign(sex="F"), MALES]), "linf_cm", "tmax_yr"),
    "is it in mm?": (FISH[["age"]].assign(length_cm=FISH.length_cm * 12), "linf_cm", "k_per_yr"),
    "no fish is mature": (FISH.assign(mature=0), "tmax_yr", "lw_b"),
    "under 3 ages": (FISH.query("1 <= age <= 2"), "tmax_yr", "lw_b"),
    "days or months": (FISH.assign(age=FISH.age * 12), "k_per_yr", "lw_b"),
}


@pytest.mark.parametrize("words", CAUTIONS)
def test_a_failed_check_is_a_caution_on_what_it_concerns(fitted, words):
    fish, doubted, sound = CAUTIONS[words]
    fit = fitted(fish)
    assert words in fit.reason(doubted)
    assert (fit.status(doubted).words, fit.status(sound).words) == ("caution", "ok")


def test_a_plus_group_is_left_out_of_the_fits_on_age(fitted):
    fit = fitted(FISH.assign(age=FISH.age.astype(object).where(FISH.age < 9, "9+")))
    young = fitted(FISH[FISH.age < 9])
    assert [fit.values[n] for n in (*CURVE, "tmat_yr")] == [
        young.values[n] for n in (*CURVE, "tmat_yr")
    ]
    assert fit.values["lw_b"] == fitted(FISH).values["lw_b"]


def test_simulated_fish_read_back_as_the_inputs_that_the_study_used(cli, few_draws):
    cli("simulate", "blue-shark", "--out", "sim")
    used = tomllib.loads(Path("sim/species.toml").read_text(encoding="utf-8"))
    inputs = read_stocks("sim/fish.csv").inputs
    scalars = inputs.given.keys() - {"fish", "catch_at_age"}
    assert {name: inputs[name][0] for name in scalars} == {name: used[name] for name in scalars}
    assert len(scalars) == 9
    assert set(table(cli("fit-fish", "sim/fish.csv", "--format", "csv").out).status) == {"ok"}
    assert "not written by fit-fish" in cli("fit-fish", "sim/fish.csv", "--out", "sim", code=2).err


def test_the_command_and_its_species_file_keep_the_cautions(cli):
    FISH.rename(columns={"length_cm": "TL"}).drop(columns="mature").to_csv("f.csv", index=False)
    assert "TL has no unit" in cli("fit-fish", "f.csv", "--out", "fits", "--lc-cm", 30).out
    rows = pd.read_csv("fits/inputs.csv", index_col="input")
    assert list(rows.status[:4]) == ["caution", "ok", "ok", "missing input"]
    assert rows.value["mean_length_cm"] == pytest.approx(FISH.length_cm[FISH.length_cm > 30].mean())
    stocks = read_stocks("fits/species.toml")
    assert stocks.sds["k_per_yr"] == pytest.approx(rows.se["k_per_yr"])
    assert stocks.inputs.doubts(["linf_cm", "k_per_yr"]) == {0: [rows.reason["linf_cm"]]}
    figures = {path.stem for path in Path("fits").glob("*.png")}
    assert figures == {"growth", "length_weight", "oldest_age"}


@pytest.mark.parametrize("by", [(), ("--by", "lake")])
def test_a_species_file_is_replaced_only_until_the_user_adds_to_it(cli, monkeypatch, by):
    monkeypatch.setattr("studies.life_history.fish.plots.fish_figures", lambda fits: ())
    FISH.assign(lake="A").to_csv("f.csv", index=False)
    command = ("fit-fish", "f.csv", *by, "--out", "fits")
    cli(*command)
    cli(*command)
    (path,) = Path("fits").glob("species.*")
    if by:
        pd.read_csv(path).assign(temp_c=12).to_csv(path, index=False)
    else:
        path.write_text(path.read_text(encoding="utf-8") + "temp_c = 12\n", encoding="utf-8")
    assert "holds more than fit-fish wrote" in cli(*command, code=2).err
    assert "temp_c" in path.read_text(encoding="utf-8")


def test_a_group_that_cannot_be_fitted_does_not_stop_the_rest(cli, unpainted):
    straight = FISH.assign(length_cm=5 * FISH.age, lake="B")
    pd.concat([FISH.assign(lake="A"), straight])[["lake", "age", "length_cm"]].to_csv("f.csv")
    ran = cli("fit-fish", "f.csv", "--by", "lake", "--format", "json", "--out", "fits")
    good, bad = json.loads(ran.out)
    assert (good["group"], good["converged"], good["status"]) == ({"lake": "A"}, True, "ok")
    assert (bad["converged"], bad["status"]) == (False, "at bound")
    assert "level off" in bad["reason"]
    assert list(read_stocks("fits/species.csv").inputs.missing("k_per_yr")) == [False, True]
