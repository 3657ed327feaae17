import numpy as np
import openpyxl
import pandas as pd
import pytest
from made_up_fish import made_up_fish

from studies import InputError, Note, ReadOptions, read_stocks

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, name="t.csv", **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_stocks(tmp_path / name, ReadOptions(**options))

    return saved_and_read


def test_a_file_of_fish_gives_a_stock_for_each_group(read):
    lakes = [made_up_fish(linf=60).assign(lake="A"), made_up_fish(linf=90).assign(lake="B")]
    few = made_up_fish(2).assign(lake="C")
    stocks = read(pd.concat([*lakes, few]).assign(K=1.1, temp=9), by=("lake",))
    assert stocks.names == ("lake A", "lake B", "lake C")
    assert stocks.labels == ({"lake": "A"}, {"lake": "B"}, {"lake": "C"})
    assert np.all(
        np.abs(stocks.inputs["linf_cm"] - [60, 90, 0])[:2] < 4 * stocks.sds["linf_cm"][:2]
    )
    assert stocks.inputs.missing("linf_cm")[2]
    assert stocks.inputs.doubts(["linf_cm", "tmat_yr", "tmax_yr", "winf_g"]).keys() == {2}
    one = stocks.only("lake B")
    assert one.inputs["catch_at_age"][0].catch.sum() == len(one.inputs["fish"][0].age) == 400
    assert np.corrcoef(one.draws[0]["linf_cm"], one.draws[0]["k_per_yr"])[0, 1] < -0.8
    assert one.draws[0].keys() <= one.inputs.given.keys()
    assert one.fits[0].aged == 400


def test_a_guessed_unit_of_length_leaves_the_rates_alone(read):
    inputs = read(made_up_fish().rename(columns={"length_cm": "TL"})).inputs
    assert not inputs.doubts(["k_per_yr", "tmax_yr", "tmat_yr", "catch_at_age"])
    assert "TL has no unit" in inputs.doubts(["weight_g"])[0][0]


def test_a_workbook_gives_its_stocks_before_its_fish(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Fish")
    for row in [["age", "length_cm", "sex"], [1, 9, "F"], [2, 15, "M"]]:
        sheet.append(row)
    book.save(tmp_path / "fish.xlsx")
    sheet = book.create_sheet("Stocks")
    for row in [["tmax", "K"], [30, 0.2]]:
        sheet.append(row)
    book.save(tmp_path / "both.xlsx")
    assert read_stocks(tmp_path / "fish.xlsx").inputs["tmax_yr"] == 2
    assert read_stocks(tmp_path / "both.xlsx").inputs["tmax_yr"] == 30


def test_a_table_of_stocks_may_mention_ages_and_lengths(read):
    assert read("linf_cm,K,age,length\n60,0.2,3,30\n").inputs["linf_cm"] == 60


def test_doubts_about_a_table_reach_only_their_stocks_and_inputs(read):
    inputs = read("name,Linf,K,tmax,tmat\na,60,0.2,20,4\nb,60,0.2,20,48\n").inputs
    assert not inputs.doubts(["k_per_yr", "tmax_yr"])
    assert inputs.doubts(["linf_cm"]).keys() == {0, 1}
    assert inputs.doubts(["tmat_yr"]).keys() == {1}
    skipped = read("name,K\na,0.2\nb,fast\n", skip_bad_rows=True).inputs
    assert skipped.doubts(["k_per_yr"]) == {0: ["1 row of 2 in t.csv could not be used"]}
    stated = read('tmax = 9\nK = 0.2\ntmax_yr_caution = "few fish"', "s.toml").inputs
    assert (stated.doubts(["tmax_yr"]), stated.doubts(["k_per_yr"])) == ({0: ["few fish"]}, {})


def test_by_labels_each_stock_of_a_table(read):
    stocks = read("name,sea,K\na,North,0.2\nb,Irish,0.3\nc,north,0.4\n", by=("sea",))
    assert [labels["sea"] for labels in stocks.labels] == ["North", "Irish", "North"]


@pytest.mark.parametrize(
    ("text", "name", "sd"),
    [
        ("linf_mm,linf_mm_sd\n600,30\n", "linf_cm", 3),
        ("linf_mm,linf_sd\n600,30\n", "linf_cm", 3),
        ("linf_cm,Linf SE (mm)\n60,30\n", "linf_cm", 3),
        ("linf_mm,linf_cm_sd\n600,3\n", "linf_cm", 3),
        ("tmax_months,tmax_sd\n240,24\n", "tmax_yr", 2),
        ("K,K_se\n0.2,0.03\n", "k_per_yr", 0.03),
        ("temp_f,temp_f_sd\n50,9\n", "temp_c", 5),
        ("gsi_percent,gsi_sd\n12,2\n", "gsi", 0.02),
        ("lw_a_mm,lw_a_mm_sd,lw_b\n1e-5,1e-6,3\n", "lw_a", 0.001),
    ],
)
def test_an_error_is_converted_with_its_input(read, text, name, sd):
    stocks = read(text)
    assert stocks.sds == {name: pytest.approx(sd)}
    assert not stocks.inputs.doubts([name])


def test_an_error_that_cannot_be_right_is_not_passed_over(read):
    with pytest.warns(Note, match="tmax_yr_sd is not used"):
        read("K,tmax_yr_sd\n0.2,3\n")
    assert "another unit" in read("tmax,tmax_yr_sd\n20,36\n").inputs.doubts(["tmax_yr"])[0][0]


@pytest.mark.parametrize("options", [{"by": ("name",)}, {"mature": ("3",)}])
def test_a_species_file_refuses_options_for_fish(read, options):
    with pytest.raises(InputError, match="no use"):
        read("K = 0.2", "s.toml", **options)
