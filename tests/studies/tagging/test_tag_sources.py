"""Tag data from data frames, dictionaries and open files, each of which is read only once."""

import io
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES

import studies.io.grids
from studies import InputError, Note, read_tag_returns, read_tags
from studies.tagging.read import TagFiles

pytestmark = [pytest.mark.filterwarnings("ignore::studies.Note"), pytest.mark.usefixtures("here")]
INPUTS = CASES.parent / "fixtures/released_outputs/inputs"


def frames(folder):
    return {file.stem: pd.read_csv(file) for file in sorted(folder.glob("*.csv"))}


def unnamed(file):
    return io.BytesIO(file.read_bytes())


def assert_same(data, expected):
    np.testing.assert_equal(data.tables(), expected.tables())
    assert (data.cautions, data.m_cautions) == (expected.cautions, expected.m_cautions)


@pytest.mark.parametrize("name", ["tag-matrix.csv", "tag-rows.csv", "tag-recaptures.csv"])
@pytest.mark.parametrize("opened", [pd.read_csv, unnamed, lambda file: [pd.read_csv(file)]])
def test_one_table(name, opened):
    assert_same(read_tag_returns(opened(INPUTS / name)), read_tag_returns(INPUTS / name))


def test_a_matrix_may_have_its_years_as_an_index():
    matrix = pd.read_csv(INPUTS / "tag-matrix.csv", index_col=0)
    matrix.columns = [int(name) if name.isdecimal() else name for name in matrix]
    assert_same(read_tag_returns(matrix), read_tag_returns(INPUTS / "tag-matrix.csv"))


def test_several_tables_are_told_by_their_headers():
    folder = CASES / "tag_survival_by_year"
    tables, expected = frames(folder), read_tag_returns(folder)
    for source in (tables, list(tables.values()), map(unnamed, folder.iterdir())):
        assert_same(read_tag_returns(source), expected)


def test_the_keys_of_a_dictionary_name_the_fates_of_its_matrices():
    matrix = pd.read_csv(INPUTS / "tag-matrix.csv")
    assert read_tag_returns({"kept": matrix, "released": matrix}).fates == ("harvested", "released")
    with pytest.raises(InputError, match="its key in a dictionary"):
        read_tag_returns([matrix, matrix])


@pytest.mark.parametrize(
    ("name", "opened"),
    [("tags-regions", frames), ("tags.dat", unnamed), ("tag-tables.xlsx", unnamed)],
)
def test_a_programme(name, opened):
    assert_same(read_tags(opened(INPUTS / name))[0], read_tags(INPUTS / name)[0])


def test_settings_may_be_a_dictionary_an_open_file_or_one_of_the_tables():
    tables, settings = frames(CASES / "tag_survival_by_year"), {"dispersion": 9}
    assert read_tags(tables, settings)[1].dispersion == 9
    assert read_tags(tables, io.StringIO("dispersion = 9"))[1].dispersion == 9
    assert read_tags(tables | {"model": settings})[1].dispersion == 9
    assert TagFiles(tables, {"mixing_steps": 1}).suits_cohort_model(False, None)


def test_faults_in_a_frame_are_named_by_its_index():
    tags = pd.read_csv(INPUTS / "tag-rows.csv")
    tags.loc[[3, 7], "release_date"] = None
    assert "in 2 rows (index 3, 7)" in read_tag_returns(tags).cautions[0]
    releases, recoveries = (frames(CASES / "no_effort")[n] for n in ("releases", "recoveries"))
    with pytest.raises(InputError, match=r"table 2, no tags were released.*\n +index 0: "):
        read_tag_returns([releases[1:], recoveries])
    with pytest.raises(InputError, match="needs several tables"):
        read_tags(releases)


@pytest.mark.parametrize("case", ["october_releases", "tag_survival_by_year"])
def test_choosing_the_model_and_reading_for_it_open_each_file_once(monkeypatch, case):
    opened, read_text = Counter(), studies.io.grids.read_text

    def counting(source, encoding):
        opened[source.stem] += 1
        return read_text(source, encoding)

    monkeypatch.setattr(studies.io.grids, "read_text", counting)
    files = TagFiles(CASES / case)
    assert files.suits_cohort_model(False, None) == (case == "october_releases")
    assert files.returns({})[0][0].data.released.sum() == files.programmes()[0].data.releases.sum()
    assert opened == dict.fromkeys(["releases", "recoveries", "effort", "efficiency"], 1)


def test_what_was_read_to_choose_the_model_still_gives_its_messages():
    shutil.copytree(CASES / "tag_survival_by_year", "t")
    pd.read_csv("t/effort.csv")[lambda rows: rows["year"] != 2005].to_csv("t/effort.csv")
    files = TagFiles(Path("t"))
    assert not files.suits_cohort_model(False, None)
    with pytest.warns(Note, match="no row of effort for year 2005") as told:
        files.programmes()
    assert told[-1].message.message.level == "caution"
