"""Rows with counts are told from rows of single fish, or the user is asked."""

import numpy as np
import pandas as pd
import pytest

from studies import InputError, ReadOptions
from studies.io.counts import COUNT_HEADERS, has_counts, is_a_grid
from studies.io.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")

TALLY = {"site": list("AAAAAABBBBCCC"), "age": [2, 3, 4, 5, 6, 7, 2, 3, 4, 5, 2, 3, 4]}
COUNTS = [120, 60, 30, 15, 8, 4, 80, 40, 20, 10, 40, 20, 10]
KNOWN = (
    "num;No.;N;Nr;number;Freq;Count;qty;Total;abundance;n_fish;No. of fish;NumFish;Numbers at age;"
    "individuals;Number caught;Anzahl;Antall;antal;aantal;Effectif;nombre;Número;cantidad;"
    "Frecuencia;quantidade;liczba;Fjöldi;Количество;尾数"
)
UNKNOWN = "x;value;fish seen;CANUM;Stk;darab;hoeveelheid;n_per_haul;NoAtLength;V2"
RNG = np.random.default_rng(1)
AGE = RNG.geometric(0.35, 200)
NOT_COUNTS = {
    "length": np.rint(30 * AGE**0.5 + RNG.normal(0, 3, 200)),
    "Gewicht": np.rint(50 * AGE**1.5 * RNG.lognormal(0, 0.2, 200)),
    "weight": np.rint(RNG.lognormal(4, 1, 200)),
    "FishID": RNG.permutation(5000)[:200],
    "no": np.arange(1, 201),
    "number": RNG.permutation(200) + 1,
    "løpenr": np.arange(200) % 25 + 1,
    "Jahr": RNG.integers(2001, 2006, 200),
    "haul_no": RNG.geometric(0.2, 200),
    "kjønn": RNG.integers(1, 3, 200),
}


@pytest.fixture
def opened(tmp_path):
    def open_table(columns, /, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "t.csv", index=False)
        names = {"age": (), "catch": COUNT_HEADERS}
        return read_table(tmp_path / "t.csv", names, ReadOptions(**options))

    return open_table


def counted(table):
    age = table.numbers("age")
    return has_counts(table, "catch", age[:, None], age)


@pytest.mark.parametrize("header", KNOWN.split(";"))
def test_usual_headers_of_counts_are_read(opened, header):
    assert counted(opened(TALLY | {header: COUNTS}))


@pytest.mark.parametrize("header", UNKNOWN.split(";"))
@pytest.mark.parametrize("beside", [TALLY, {"age": TALLY["age"]}])
def test_counts_under_any_other_header_bring_a_question(opened, header, beside):
    with pytest.raises(InputError, match=f"{header} could hold counts"):
        counted(opened(beside | {header: COUNTS}))


@pytest.mark.parametrize("kind", [int, float])
def test_counts_that_are_mostly_zero_bring_a_question_however_zero_is_written(opened, kind):
    counts = np.array([120, 60, 30, 0, 0, 0, 80, 40, 0, 0, 40, 0, 0], dtype=kind)
    with pytest.raises(InputError, match="x could hold counts"):
        counted(opened(TALLY | {"x": counts}))


def test_either_answer_is_taken(opened):
    columns = TALLY | {"x": COUNTS}
    assert counted(opened(columns, columns={"catch": "x"}))
    assert not counted(opened(columns, one_per_row=True))
    with pytest.raises(InputError, match="disagree"):
        counted(opened(columns, columns={"catch": "x"}, one_per_row=True))


@pytest.mark.parametrize("header", NOT_COUNTS)
def test_other_numbers_are_not_taken_for_counts(opened, header):
    table = opened({"age": AGE, header: NOT_COUNTS[header]})
    assert not counted(table)
    assert not is_a_grid(table, table.numbers("age"))


def test_an_unclear_header_over_unclear_numbers_brings_a_question(opened):
    with pytest.raises(InputError, match="No could hold counts"):
        counted(opened({"age": AGE, "No": NOT_COUNTS["FishID"]}))


def test_one_row_for_each_age_and_site_is_not_single_fish(opened):
    table = opened(TALLY | {"weight": np.arange(13) * 1.5})
    assert is_a_grid(table, table.numbers("age"))
