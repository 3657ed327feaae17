"""catch-curve and z-effort on files as people keep them. Those in tests/cases are made up."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES, table

from studies import (
    Cancelled,
    InputError,
    ReadOptions,
    analyse,
    catch_curve,
    load_study,
    read_catch_at_age,
    replay,
    run,
    z_effort,
)
from studies.simulation.results.failures import failures

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return save


def one(path, name="chapman_robson", options=(), **ages):
    found = catch_curve(path, ReadOptions(**dict(options)), estimators=[name], **ages)
    return found.iloc[0] if len(found) == 1 else found


def case(name):
    return (CASES / f"{name}.csv").read_text(encoding="utf-8")


def test_counts_by_site_are_pooled_or_parted(cli):
    ran = cli(
        "catch-curve", CASES / "counts_by_site.csv", "-e", "chapman_robson", "--format", "json"
    )
    (row,) = json.loads(ran.out)
    assert (row["Z"], row["status"]) == (pytest.approx(0.808, abs=1e-3), "ok")
    assert "pooled" in ran.err
    cli(
        "catch-curve",
        CASES / "counts_by_site.csv",
        "--by",
        "site",
        "-e",
        "regression",
        "--out",
        "o",
    )
    parted = pd.read_csv("o/z.csv").set_index("site")["Z"]
    assert parted[["B", "C"]].tolist() == pytest.approx([np.log(2)] * 2)
    assert Path("o/catch_curve.png").exists()


@pytest.mark.parametrize(
    ("written", "plus_group"),
    [("10+", None), (">=10", None), ("10plus", None), ("10", 10), ("10+", 8)],
)
def test_a_plus_group(saved, written, plus_group):
    found = catch_curve(saved(case("plus_group").replace("10+", written)), plus_group=plus_group)
    assert found["Z"].tolist() == pytest.approx([0.2] * 7, abs=1e-3)
    assert set(found["status"]) == {"ok"}


def test_rates_near_one():
    assert one(CASES / "rates_near_one.csv", "weighted_regression")["status"] == "out of range"
    assert one(CASES / "rates_near_one.csv", "regression")["Z"] == pytest.approx(0.518, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        case("age_99"),
        case("age_99").replace("99", "-9"),
        "age,n\n1,80\n2,40\n3,20\n4,10\n999,7\n",
        "age,n\n1,80\n2,40\n3,999\n4,10\n5,5\n",
        "age,n\n1,80\n2,40\n3,-9\n4,10\n5,5\n",
    ],
    ids=range(5),
)
def test_codes_for_missing_values(saved, text):
    found = one(saved(text), "regression")
    assert (found["Z"], found["status"]) == (pytest.approx(np.log(2)), "caution")


@pytest.mark.parametrize(
    ("header", "words"), [("catch_kg", "a weight"), ("Catch (thousands)", "not counts")]
)
def test_a_header_that_is_not_of_fish(saved, header, words):
    assert words in one(saved(case("plus_group").replace("catch", header)))["reason"]


@pytest.mark.parametrize("bad", ["3,many", "three,20", "3,-4", "3,20\n3,x"])
def test_a_skipped_row_is_not_zero_fish(saved, bad):
    path = saved(f"age,catch\n1,80\n2,40\n{bad}\n4,10\n5+,10\n")
    with pytest.raises(InputError, match="skip_bad_rows=True"):
        one(path)
    found = one(path, options={"skip_bad_rows": True})
    assert (found["Z"], found["status"]) == (pytest.approx(np.log(2)), "caution")


def test_single_fish_in_other_units_with_blanks_and_a_group_of_none(saved):
    months = np.repeat([14.5, 30, 47.9, 50, 61, 80, np.nan], [32, 16, 8, 4, 2, 1, 3])
    path = saved(pd.DataFrame({"Age (months)": months, "sex": ["F"] * 63 + ["M"] * 3}))
    assert read_catch_at_age(path).catch.tolist() == [32, 16, 8, 4, 2, 1]
    assert one(path, options={"by": ("sex",)})["status"].tolist() == ["ok", "missing input"]
    with pytest.raises(InputError, match="for groups"):
        read_catch_at_age(path, ReadOptions(by=("sex",)))


#: Each cohort halves every year, and is twice the size of the one before; so each year's catch
#: falls to a quarter with each age. The last age is a plus group.
MATRIX = np.array([[3 * 4**5 * 2**year / 4**age for age in range(5)] for year in range(4)])
MATRIX[:, -1] *= 4 / 3
YEARS = [2001, 2002, 2003, 2004]


def by_rows(*headers, corner="year,", between=","):
    rows = [
        between.join(f"{n:.0f}" for n in (y, *own)) for y, own in zip(YEARS, MATRIX, strict=True)
    ]
    return "\n".join([corner + between.join(headers), *rows]) + "\n"


_AGES = ["1", "2", "3", "4", "5+"]
_FRAME = pd.DataFrame(MATRIX, pd.Index(YEARS, name="year"), pd.Index(_AGES, name="age"))
LAYOUTS = {
    "plain": by_rows(*_AGES),
    "titled": "Catch in numbers,,,,,\n,Age,,,,\n"
    + by_rows(*_AGES)
    + "Total,1,1,1,1,1\nSource: made up,,,,,\n",
    "R": by_rows("X1", "X2", "X3", "X4", "X5.", corner='"",'),
    "write.table": by_rows(*_AGES, corner="", between=" "),
    "words": by_rows("age1", "Age.2", "Age 3", "age_4", "age5plus", corner="Jahr;", between=";"),
    "ICES": by_rows("1", "2", "3", "4", "+gp"),
    "ages down": _FRAME.T.to_csv(),
    "ages down, no corner": _FRAME.T.to_csv().removeprefix("age"),
    "long": _FRAME.stack().rename("number").to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_matrix_by_year_and_by_cohort(saved, layout):
    path = saved(LAYOUTS[layout])
    assert one(path)["Z"] == pytest.approx(np.log(4))
    years = one(path, options={"by": ("year",)})
    assert years["year"].tolist() == list(map(str, YEARS))
    assert years["Z"].tolist() == pytest.approx([np.log(4)] * 4)
    cohorts = one(path, options={"by": ("cohort",)}).set_index("cohort")["Z"].dropna()
    assert cohorts.to_dict() == pytest.approx({str(c): np.log(2) for c in range(1998, 2003)})


def test_the_lowestoft_format_asks_about_its_last_age(saved):
    rows = "".join(" ".join(map(str, row)) + "\n" for row in MATRIX)
    path = saved(f"Made-up catch numbers\n1 2\n2001 2004\n1 5\n1\n{rows}")
    assert "often a plus group" in one(path, "regression")["reason"]
    found = one(path, plus_group=5)
    assert (found["Z"], found["status"]) == (pytest.approx(np.log(4)), "ok")


def test_an_age_that_is_not_understood_is_not_dropped_in_silence(saved):
    path = saved(by_rows("1", "2", "3", "4", "5 and up"))
    assert "5 and up is not read" in one(path, "regression")["reason"]


def test_years_may_have_plus_groups_of_their_own(saved):
    path = saved("year,age,n\n1,1,80\n1,2,40\n1,3+,40\n2,1,80\n2,2,40\n2,3,20\n2,4+,20\n")
    assert one(path)[["Z", "last_age", "status"]].tolist() == [pytest.approx(np.log(2)), 3, "ok"]
    assert one(path, options={"by": ("year",)})["last_age"].tolist() == [3, 4]


def test_a_row_of_data_is_not_taken_for_a_matrixs_header(saved):
    path = saved("site,age,length,weight\n" + "A,1,2,3\n" * 3 + "A,2,3,5\n")
    assert read_catch_at_age(path).catch.tolist() == [3, 1]


def test_a_survey_with_a_plus_group(saved, cli):
    ran = cli("z-effort", CASES / "survey_plus_group.csv", "--format", "csv", "--out", "o")
    assert table(ran.out)[["M", "status"]].iloc[0].tolist() == [pytest.approx(0.2, abs=1e-4), "ok"]
    assert len(pd.read_csv("o/z_by_year.csv")) == 9
    assert Path("o/z_on_effort.png").exists()
    unmarked = saved(case("survey_plus_group").replace("+", ""))
    assert "(`plus_group=6`), M is 0.200" in z_effort(unmarked)["reason"][0]
    assert z_effort(unmarked, plus_group=6)["M"][0] == pytest.approx(0.2, abs=1e-4)


def test_catch_is_not_taken_for_an_index(saved):
    path = CASES / "catch_not_index.csv"
    with pytest.raises(InputError, match="values='catch'"):
        z_effort(path)
    rows = pd.read_csv(path).eval("cpue = catch / effort")
    for found in (z_effort(path, values="catch"), z_effort(saved(rows))):
        assert (found["M"][0], found["status"][0]) == (pytest.approx(0.3, abs=1e-3), "ok")
    assert "`values='cpue'`" in z_effort(saved(rows.drop(columns="catch")))["reason"][0]


def test_an_index_headed_catch_is_recognised_where_effort_is_uneven(saved):
    found = z_effort(saved(case("survey_plus_group").replace("index", "catch"))).iloc[0]
    assert (found["M"], found["status"]) == (pytest.approx(0.2, abs=1e-4), "caution")


def test_a_surveys_skipped_row_is_not_zero_fish(saved):
    path = saved(case("survey_plus_group").replace("778.96", "lost"))
    found = z_effort(path, ReadOptions(skip_bad_rows=True)).iloc[0]
    assert (found["M"], found["status"]) == (pytest.approx(0.2, abs=1e-4), "caution")


def test_one_group_of_z_that_fails_does_not_stop_the_rest(saved):
    path = saved("lake,effort,Z\nA,1,0.4\nA,2,0.5\nA,4,0.7\nB,1,0.4\n")
    found = z_effort(path, ReadOptions(by=("lake",)))
    assert found["status"].tolist() == ["ok", "out of range"]


@pytest.mark.parametrize(
    ("command", "text", "options", "words"),
    [
        ("catch-curve", case("plus_group"), "--plus-group 12", "past its own plus group"),
        ("catch-curve", case("plus_group"), "--older-fish none", "has no use"),
        ("catch-curve", case("plus_group"), "--by cohort", "no column year"),
        ("catch-curve", LAYOUTS["plain"], "--by cohort --by year", "cohort or year"),
        ("catch-curve", LAYOUTS["plain"], "--one-per-row", "a matrix"),
        ("z-effort", "effort,Z\n1,0.4\n", "--plus-group 5", "has no use"),
        ("z-effort", "effort,Z\n1,0.4\n", "--values catch", "has no use"),
        ("z-effort", case("catch_not_index"), "--values catch --time-of-year 0.5", "no one time"),
    ],
    ids=range(8),
)
def test_an_option_that_cannot_be_used_is_refused(saved, cli, command, text, options, words):
    assert words in cli(command, saved(text), *options.split(), code=2).err


@pytest.mark.parametrize(
    ("command", "function", "name", "figure"),
    [
        ("catch-curve", catch_curve, "age_99", "catch_curve"),
        ("z-effort", z_effort, "survey_plus_group", "z_on_effort"),
    ],
)
def test_a_frame_gives_the_files_table_and_a_page(tmp_path, command, function, name, figure):
    frame, from_file = pd.read_csv(CASES / f"{name}.csv"), function(CASES / f"{name}.csv")
    report = analyse(command, frame, out=tmp_path)
    for found in (report.table, function(frame.to_dict("list"))):
        pd.testing.assert_frame_equal(found, from_file)
    assert list(report.messages) == function(frame).attrs["messages"]
    assert report.status == from_file["status"][0]
    assert report.figures == (figure,)
    page = (tmp_path / f"{report.name}.html").read_text(encoding="utf-8")
    assert page.index("<table") < page.index("<img") < page.index("assumes") < page.index(" (196")


def test_a_reason_is_given_once_with_the_groups_and_estimators_that_have_it():
    catches = {
        "area": ["A"] * 4 + ["B"] * 4,
        "age": [1, 2, 3, 4] * 2,
        "catch": [80.5, 40, 20, 10, 80, 40, 20, 10],
    }
    chosen = ["regression", "heincke", "chapman_robson"]
    report = analyse("catch-curve", catches, by="area", estimator=chosen, older_fish="unknown")
    (failure,) = [message for message in report.messages if "out of range" in message.text]
    assert (failure.level, failure.about) == ("caution", "area A: heincke and chapman_robson")


@pytest.mark.parametrize(
    ("function", "columns"),
    [
        (catch_curve, {"age": [1, 2, 3], "catch": [90, 30, 10]}),
        (z_effort, {"effort": [1, 2, 3], "Z": [0.4, 0.5, 0.7]}),
    ],
)
def test_a_callback_follows_the_groups_and_can_cancel(function, columns):
    rows = pd.DataFrame(columns)
    frame, calls = pd.concat(rows.assign(lake=name) for name in "ABC"), []

    def stop_at_two(task, done, total):
        calls.append((done, total))
        if done == 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        function(frame, ReadOptions(by=("lake",)), progress=stop_at_two)
    assert calls == [(0, 3), (1, 3), (2, 3)]


def test_a_study_with_a_plus_group_is_unbiased():
    cube = run(load_study(CASES / "plus_group_study.toml"), jobs=1).cube
    errors = (cube["estimate"] / cube["truth"] - 1).sel(estimator="z_on_effort")
    mcse = errors.std("replicate") / np.sqrt(errors.sizes["replicate"])
    assert (abs(errors.mean("replicate")) < 3.5 * mcse).all()


def test_cautions_that_differ_only_in_numbers_are_counted_together(tmp_path):
    text = (
        (CASES / "plus_group_study.toml")
        .read_text(encoding="utf-8")
        .replace(", plus_group = true", "")
    )
    (tmp_path / "s.toml").write_text(
        text.replace("replicates = 40", "replicates = 5"), encoding="utf-8"
    )
    counted = failures(run(load_study(tmp_path / "s.toml"), jobs=1).cube)
    assert counted[counted["reason"].str.contains("still common")]["count"].tolist() == [5]


@pytest.mark.parametrize("ageing_cv", [0, 0.1])
def test_what_simulate_writes_gives_the_stored_estimates(cli, ageing_cv):
    text = (CASES / "plus_group_study.toml").read_text(encoding="utf-8").replace("open = {}\n", "")
    Path("s.toml").write_text(
        text.replace("[sampling]", f"[sampling]\nageing_cv = {ageing_cv}"), encoding="utf-8"
    )
    cli("simulate", "s.toml", "--out", "sim")
    stored = replay(load_study("s.toml"), 1, 1).table().set_index("estimator")["estimate"]
    for file in ("catch_at_age", "fish"):
        for name in ("regression", "chapman_robson"):
            found = one(f"sim/{file}.csv", name)
            assert (found["Z"], found["ending"]) == (pytest.approx(stored[name]), "plus group")
    found = z_effort("sim/survey.csv").iloc[0]
    assert (found["M"], found["status"]) == (pytest.approx(stored["z_on_effort"]), "ok")
