import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studies import InputError, ReadOptions, read_fish
from studies.io import cells

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
NAN = np.nan
BODY = "1,12.5,20,0\n2.5,20,,1\n,30.5,280,\n4,33,350,1\n"
CLEAN = "age,length_cm,weight_g,mature\n" + BODY
EXPECTED = [[1, 2.5, NAN, 4], [12.5, 20, 30.5, 33], [20, NAN, 280, 350], [0, 1, NAN, 1]]
IN_MM = "1,125,20,0\n2.5,200,,1\n,305,280,\n4,330,350,1\n"


@pytest.fixture
def read(tmp_path):
    def saved_and_read(text, **options):
        (tmp_path / "fish.csv").write_text(text, encoding="utf-8")
        return read_fish(tmp_path / "fish.csv", ReadOptions(**options))

    return saved_and_read


def assert_expected(fish):
    np.testing.assert_allclose([fish.age, fish.length_cm, fish.weight_g, fish.mature], EXPECTED)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CLEAN, {}),
        (CLEAN.replace(",", ";").replace(".", ","), {}),
        ("Age,TL (mm),Wt (g),Maturity\n" + IN_MM, {}),
        ("Age,FL,Wt,Mat\nyears,mm,g,\n" + IN_MM, {}),
        ("age,Size,weight_g,mature\n" + IN_MM, {"columns": {"length_mm": "Size"}}),
        (CLEAN.replace(",0\n", ",Immature\n").replace(",1\n", ",TRUE\n"), {}),
        (CLEAN.replace(",0\n", ",II\n").replace(",1\n", ",iv\n"), {"mature": ("III", "IV")}),
        (
            "age_months,length_m,mass_kg,mature\n12,.125,.02,no\n30,.2,NA,yes\n"
            "NA,.305,.28,unknown\n48,.33,.35,1.0\n",
            {},
        ),
    ],
)
def test_fish_as_people_type_them_need_no_caution(read, text, options):
    fish = read(text, **options)
    assert_expected(fish)
    assert fish.cautions == ()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,TL,weight_g,mature\n" + IN_MM, "TL has no unit, so it is read as mm"),
        ("age,length,weight_g,mature\n" + BODY, "length has no unit, so it is read as cm"),
        ("age,length_cm,wt,mature\n1,12.5,.02,0\n2.5,20,,1\n,30.5,.28,\n4,33,.35,1\n", "as kg"),
        (CLEAN.replace("\n,30", "\n99,30"), "age of 99 is read as not recorded (line 4)"),
        (CLEAN.replace("\n,30", "\n-9,30"), "age of -9 is read as not recorded (line 4)"),
        (CLEAN.replace("20,,", "20,0,"), "weight_g of 0 is read as not recorded (line 3)"),
        (CLEAN.replace("280,", "280,9"), "mature of 9 is read as not recorded (line 4)"),
        (CLEAN.replace("\n1,", "\n1+,").replace("\n4,", "\n4+,"), "not as a plus group"),
    ],
)
def test_a_guess_is_a_caution(read, text, words):
    fish = read(text)
    assert_expected(fish)
    assert [words in caution for caution in fish.cautions] == [True]


def test_nines_among_other_values_are_values(read):
    fish = read("age,length_mm\n80,999\n99,950\n")
    assert (fish.age[1], fish.length_cm[0], fish.cautions) == (99, 99.9, ())


def test_stated_units_are_checked_against_each_other(read):
    assert (
        "is one of these units wrong?" in read("age,length_cm,weight_g,mat\n" + IN_MM).cautions[0]
    )


def test_the_choice_between_two_lengths_is_a_caution_until_it_is_made(read):
    text = "age,FL_cm,TL_cm\n1,10,11\n2,20,22\n"
    assert "taken from TL_cm, not FL_cm" in read(text).cautions[0]
    chosen = read(text, columns={"length_cm": "FL_cm"})
    assert (list(chosen.length_cm), chosen.cautions) == ([10, 20], ())


@pytest.mark.parametrize("typed", ["4+", ">=4", "4 plus"])
def test_the_oldest_age_can_be_a_plus_group(read, typed):
    fish = read(CLEAN.replace("\n4,", f"\n{typed},"))
    assert_expected(fish)
    assert (fish.plus_group, fish.cautions) == (4, ())


def test_counts_beside_the_fish_are_used_or_doubted(read):
    key = [(age, cm, 1 + cm % 3) for age in (1, 2, 3) for cm in range(10 + age, 20 + age)]
    rows = "".join(f"{age},{cm},{count}\n" for age, cm, count in key)
    fish = read("age,length_cm,frequency\n" + rows)
    assert list(fish.length_cm) == [cm for _, cm, count in key for _ in range(count)]
    assert fish.cautions == ()
    assert "`column={'count': 'n'}`" in read("age,length_cm,n\n" + rows).cautions[0]
    assert "if Anzahl counts fish" in read("age,length_cm,Anzahl\n" + rows).cautions[0]
    numbered = read("no,age,length_cm\n" + "".join(f"{at},1,10\n" for at in range(1, 13)))
    assert (len(numbered.age), numbered.cautions) == (12, ())
    by_haul = read("no,age,length_cm\n" + "".join(f"{at % 4},1,10\n" for at in range(12)))
    assert len(by_haul.age) == 12
    assert "no is not read as a count" in by_haul.cautions[0]


@pytest.mark.parametrize(
    ("row", "cm", "grams"),
    [("80,900", 80, 900), ("1000,33", 100, 14969), ("20,3.5", 50.8, 1588), ("1.2,20", 120, 20000)],
)
def test_bare_units_are_those_that_give_a_likely_build(read, row, cm, grams):
    fish = read(f"tl,weight\n{row}\n")
    assert (fish.length_cm[0], fish.weight_g[0]) == pytest.approx((cm, grams), 1e-3)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("age,length_cm,stage\n1,9,1\n2,15,2\n3,20,3\n", {}, "holds 1, 2, 3.*`mature`"),
        (CLEAN, {"mature": ("4",)}, "no fish has any of these stages"),
        ("age,length_cm\n1,9\n", {"mature": ("4",)}, "no column mature"),
        (CLEAN + "3,25,150,matrue\n", {}, "line 6, column mature: 'matrue' is not clearly"),
        (CLEAN + "3,-25,150,1\nold,9,9,1\n", {}, "2 rows cannot be used"),
        ("age,length_cm,n\n1,9.2,40\n2,15.1,30\n", {}, "look like means"),
        ("age,count\n1,9000000\n", {}, "past the limit"),
        ("weight_g,sex\n3,F\n", {}, "no fish has an age or a length"),
        (CLEAN, {"by": ("mature",)}, "one sample"),
    ],
)
def test_refusals(read, text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


def test_skipped_rows_are_a_caution(read):
    fish = read(CLEAN + "3,-25,150,1\nold,9,9,1\n", skip_bad_rows=True)
    assert_expected(fish)
    assert fish.cautions == ("2 rows of 6 in fish.csv could not be used",)


@given(st.lists(st.text("0123456789.,-e _", max_size=6)), st.sampled_from([".", ",", None]))
def test_the_quick_reading_of_numbers_agrees_with_the_careful_one(texts, mark):
    texts = [*texts, "12", "1.234", "1,234"]
    for text, value in zip(texts, cells.simple_numbers(texts, mark), strict=True):
        assert np.isnan(value) or all(value == cells.number(text, one) for one in mark or ".,")
