import numpy as np
import pandas as pd
import pytest
from support import table

from studies import read_fish
from studies.io.options import ReadOptions

AGES = np.repeat(np.arange(1, 9), [128, 64, 32, 16, 8, 4, 2, 1])


@pytest.mark.parametrize(
    "command", [("compare", "-e", "hamel_cope_2022"), ("catch-curve", "-e", "regression")]
)
def test_pooled_species_are_a_caution_until_they_are_parted(cli, command):
    def results(species, *options):
        fish = {"age": np.tile(AGES, 2), "Species": np.repeat(species, len(AGES))}
        pd.DataFrame(fish).to_csv("fish.csv", index=False)
        return table(cli(*command, "fish.csv", "--format", "csv", *options).out)

    pooled = results(["cod", "haddock"])
    assert list(pooled.status) == ["caution"]
    assert "--by Species" in pooled.reason[0]
    assert list(results(["cod", "haddock"], "--by", "species").status) == ["ok", "ok"]
    assert list(results(["cod", "Cod"]).status) == ["ok"]
    assert list(results(["cod", ""]).status) == ["ok"]


def test_a_sex_is_one_group_as_a_letter_or_a_word(cli):
    fish = {"age": np.tile(AGES, 4), "Sex": np.repeat(["F", "female", "M", "Male"], len(AGES))}
    pd.DataFrame(fish).to_csv("fish.csv", index=False)
    fits = table(cli("fit-fish", "fish.csv", "--by", "sex", "--format", "csv").out)
    oldest = fits[fits.input == "tmax_yr"]
    assert dict(zip(oldest.Sex, oldest.n, strict=True)) == {"F": 510, "M": 510}


@pytest.mark.parametrize(
    ("counts", "status"),
    [
        ([114, 71, 57, 38, 32, 20, 25, 43], "caution"),
        ([114, 71, 57, 38, 32, 25, 20], "caution"),
        ([128, 64, 32, 16, 8, 4, 2, 1], "ok"),
        ([900, 90, 10], "ok"),
    ],
)
def test_an_oldest_age_that_is_still_common_is_a_caution(cli, counts, status):
    ages = np.repeat(np.arange(len(counts)) + 1, counts)
    pd.DataFrame({"age": ages}).to_csv("fish.csv", index=False)
    found = table(cli("compare", "fish.csv", "-e", "hamel_cope_2022", "--format", "csv").out)
    assert list(found.status) == [status]


@pytest.mark.parametrize(
    "command", [("compare", "-e", "hamel_cope_2022"), ("catch-curve", "-e", "regression")]
)
def test_repeated_fish_are_a_caution_but_ids_that_start_again_are_not(cli, command):
    def result(**fish):
        pd.DataFrame(fish).to_csv("fish.csv", index=False)
        return table(cli(*command, "fish.csv", "--format", "csv").out).iloc[0]

    ids = np.arange(len(AGES))
    annuli = np.concatenate([np.arange(age) + 1 for age in AGES])
    back_calculated = {"FishID": np.repeat(ids, AGES), "age": annuli}
    for more in ({}, {"year": 2020 - np.repeat(AGES, AGES) + annuli}):
        assert (
            "FishID repeats, so 502 rows may be only 255"
            in result(**back_calculated, **more).reason
        )
    for batch in ("haul_no", "year"):
        restarting = {"FishID": ids % 50, "age": AGES, batch: 2000 + 3 * (ids // 50)}
        assert result(**restarting).status == "ok"
    assert result(FishID=np.where(ids < 99, ids, np.nan), age=AGES).status == "ok"


def test_rows_that_are_shorter_when_older_are_different_fish(tmp_path):
    ids = np.arange(len(AGES)) % 50
    for spread, repeated in ((0, True), (8, False)):
        length = np.random.default_rng(1).normal(40 + 2 * AGES, spread)
        pd.DataFrame({"id": ids, "age": AGES, "length_cm": length}).to_csv(
            tmp_path / "fish.csv", index=False
        )
        assert ("id repeats" in str(read_fish(tmp_path / "fish.csv").cautions)) == repeated


@pytest.mark.parametrize(
    ("header", "ages", "sign"),
    [
        ("length_cm", [1, 2, 3, 5, 8], "each age has one row"),
        ("MeanTL", [1, 1, 2, 2, 3], "MeanTL says mean"),
        ("length_cm", [1, 1, 2, 2, 3], None),
    ],
)
def test_mean_lengths_at_age_are_named_as_such(tmp_path, header, ages, sign):
    path = tmp_path / "fish.csv"
    pd.DataFrame({"age": ages, header: [18, 27, 34, 45, 53]}).to_csv(path, index=False)
    cautions = read_fish(path, ReadOptions(columns={"length_cm": header})).cautions
    assert [sign in caution for caution in cautions] == ([True] if sign else [])
