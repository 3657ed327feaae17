"""ASAP3 files, against values worked out by hand."""

import re

import numpy as np
import pytest
from made_up_assessments import ASAP, assert_same, write_asap

from studies import read_assessment
from studies.errors import InputError, Note
from studies.io.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::studies.errors.Note")


def test_biology_follows_the_pointers_and_the_fecundity_option(tmp_path):
    data = read_assessment(write_asap(tmp_path))
    assert data.year.tolist() == [2001, 2002, 2003, 2004]
    assert data.m[-1].tolist() == [0.5, 0.3, 0.1]
    assert data.fecundity[0].tolist() == [0, 0.75, 3]
    assert {*data.m_before_spawning.flat, *data.f_before_spawning.flat} == {0.25}
    assert data.steepness == 0.8
    assert data.recruit_sd[[0, 3]] == pytest.approx(np.sqrt(np.log([1.25, 2])))
    eggs = read_assessment(write_asap(tmp_path, {"fecundity option": "1"}))
    assert eggs.fecundity[0].tolist() == [0, 0.5, 1]


def test_fleets_and_discards_are_pooled_by_their_total_weights(tmp_path):
    data = read_assessment(write_asap(tmp_path))
    assert data.catch.total.tolist() == [62, 86, 107, 0]
    # In 2001 the trawl lands 2 and 4 fish, the gill net 10 and 10, and 4 are discarded.
    assert data.catch.at_age[0].tolist() == [16, 14, 0]
    assert data.catch_weight[0] == pytest.approx([24 / 16, 38 / 14, 5])
    assert data.catch.cv.tolist() == [0.05, 0.06, 0.07, 0.08]
    assert data.catch.fitted_sample_size.tolist() == [60, 70, 80, 0]
    assert (data.block.tolist(), data.block_curves) == ([0, 0, 1, 1], ("dome", "logistic"))


def test_indices_keep_their_units_timing_and_ages(tmp_path):
    spring, autumn = read_assessment(write_asap(tmp_path)).indices
    assert (spring.name, spring.timing, spring.curve) == ("Spring", 0.25, "dome")
    assert spring.total.tolist() == [9.5, 0, 7, 6]
    assert spring.cv[2] == 100
    assert spring.shares[2].tolist() == [0.8, 0, 0.2]
    assert spring.total_per_fish[0].tolist() == [0.5, 1.5, 3]
    assert spring.share_per_fish[0].tolist() == [1, 1, 1]
    assert (autumn.timing, autumn.curve) == (None, "given")
    assert autumn.total_per_fish[0].tolist() == [0, 1, 1]
    assert not autumn.fitted_sample_size.any()


@pytest.mark.parametrize(
    ("option", "at_age_3"),
    [(1, 0.9), (2, 1 / (1 + np.exp(-2))), (3, 0.5 / (1 + np.exp(-1)))],
)
def test_an_index_without_ages_keeps_the_curve_of_its_option(tmp_path, option, at_age_3):
    data = read_assessment(write_asap(tmp_path, {"index options": f"3 {option} 1"}))
    assert data.indices[1].selectivity[2] == pytest.approx(at_age_3)


def test_what_was_pooled_or_ignored_is_warned_of_and_kept(tmp_path):
    with pytest.warns(Note) as warned:
        data = read_assessment(write_asap(tmp_path, {"lambdas": "0 1 1\n1 1\n0 0"}))
    assert len(warned) == len(data.notes)
    for said in (
        "2 fleets are pooled; Gill net",
        "discards are added",
        "landings of Trawl have no ages in 2002",
        "Old is left out",
        "CV of Spring is 0 or less in 2003",
        "lambda of Spring, 0,",
    ):
        assert said in " | ".join(data.notes)
    assert data.cautions == ()


@pytest.mark.parametrize(
    ("changes", "caution"),
    [
        ({"months": "0.5 -1 7"}, "month of Spring is 0.5.*enter 7"),
        ({"links": "2 -1 -1"}, "selectivity of fleet 2"),
        ({"maturity": "\n".join(["0 50 100"] * 4)}, "maturity reaches 100"),
        ({"catch 1": ASAP["catch 1"].replace(" 7", " -999")}, "Trawl in 2003 are negative"),
    ],
)
def test_doubtful_entries_are_cautions(tmp_path, changes, caution):
    (found,) = read_assessment(write_asap(tmp_path, changes)).cautions
    assert re.search(caution, found)


@pytest.mark.parametrize(
    ("field", "old", "new", "message"),
    [
        ("M", "0.5 0.3 0.1", "0.5 0.3", "line 12: this line has 2 values, where a row of the nat"),
        ("M", "0.5 0.3 0.1", "0.5 0.3 0.1 0.1", "line 12: this line has 4 values"),
        ("M", "0.5", "O.5", "line 12: 'O.5' in the natural mortality is not a number"),
        ("M", "0.5", "-0.5", "line 12: '-0.5' in the natural mortality"),
        ("sizes", "4\n2001", "4000000\n2001", "line 2: .* number of years .* from 2 to 200"),
        ("pointers", "3\n2\n1", "4\n2\n1", "'4' in the weight pointers .* from 1 to 3"),
        ("months", "4", "14", "index 1, the month must be .* but is 14 .*'# months'"),
        ("last ages", "3 3 3", "3 1 3", "index 2, the last age"),
        ("index 1", "2003", "2004", "index 1, the row for 2003 starts with 2004"),
        ("index curve 2", "0.5 1 0 1", "0 1 0 1", "selectivity of Autumn has a width"),
        ("steepness", "0.8", "0.1", "the steepness is 0.1"),
        ("MCMC", "1234", "1234 1", "the check value is 1, not -23456"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, field, old, new, message):
    path = write_asap(tmp_path, {field: ASAP[field].replace(old, new)})
    with pytest.raises(InputError, match=message):
        read_assessment(path)


def test_two_slips_that_leave_the_check_value_in_place_are_refused(tmp_path):
    path = write_asap(
        tmp_path, {"weights 1": "1 2 4\n1 2\n1 2 4\n1 2 4", "weights 2": "2 " + ASAP["weights 2"]}
    )
    with pytest.raises(InputError, match=r"line 26: this line has 2 values, .* weight table 1"):
        read_assessment(path)


def test_a_file_that_is_cut_short_or_loses_or_repeats_any_line_is_refused(tmp_path):
    path = write_asap(tmp_path)
    lines = path.read_text(encoding="utf-8").splitlines()
    for at, line in enumerate(lines):
        if line.startswith("#"):
            continue
        damaged = [lines[:at], lines[:at] + lines[at + 1 :]]
        if line != "-23456":
            damaged.append(lines[: at + 1] + lines[at:])
        for kept in damaged:
            path.write_text("\n".join(kept), encoding="utf-8")
            with pytest.raises(InputError, match=r"stock\.dat, line \d+: .*the \w+"):
                read_assessment(path)


def _wrapped(text):
    words = re.sub("#.*", "", text).split()
    rows = (" ".join(words[at : at + 11]) for at in range(0, len(words), 11))
    return "\n".join([*rows, ASAP["names"]])


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(".", ",").encode(),
        lambda text: text.replace("# M\n", '"# M, by year"\n').replace("\n", "\t\t\n").encode(),
        lambda text: text.replace("#$", "").encode("utf-8-sig"),
        lambda text: _wrapped(text).encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    path = write_asap(tmp_path)
    clean = read_assessment(path)
    path.write_bytes(saved(path.read_text(encoding="utf-8")))
    assert_same(read_assessment(path), clean)


def test_an_option_for_tables_is_refused(tmp_path):
    with pytest.raises(InputError, match="`sheet` is for tables"):
        read_assessment(write_asap(tmp_path), ReadOptions(sheet="one"))
