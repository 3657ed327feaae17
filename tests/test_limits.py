"""Input past a limit is refused before any fit, and the manual gives the code's limits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimators.evaluation import rehearse, size_checks
from estimators.lengths import mean_length, powell_wetherall
from estimators.life_history import schedules
from estimators.tagging import goodness_of_fit, methods
from estimators.tagging.multistate import efficiency
from estimators.tagging.multistate.plants import check_plant_tests
from opmodel.core import limits
from opmodel.tagging.records.tags import PlantTests
from studies import InputError, Study, run
from studies.assessment import analysis
from studies.output import files

SHARK = {"species": "blue-shark", "fishing": {"f_per_yr": 0.1}}


def tagging(steps, regions, **more):
    """A monthly programme that releases tags in its first step alone."""
    releases = [[500] * regions] + [[0] * regions] * (steps - 1)
    fishery = {"effort": 1, "catchability": 0.01, "efficiency": 0.8, "ages": [4, 4]}
    return {"tagging": {"releases": releases, "steps_per_year": 12} | fishery | more}


def copies(count):
    return [{"id": "jensen_1996_k", "label": f"e{at}"} for at in range(count)]


def scenarios(count):
    return {"factors": {"sampling.fish": list(range(20, 20 + count))}}


FINE_GRID = {"linf_cm": list(range(200, 600)), "k_per_yr": np.linspace(0.1, 1, 400).tolist()}
FINE_GRID |= {"anchor": np.linspace(0, 1, 400).tolist()}
MANY_LENGTHS = {"lengths": {"years": 100, "fish": 20_000, "bin_cm": 1}}
SEVEN_MOVES = {"movement_steps": [1, 2, 3, 4, 5, 6, 7]}
MODELS = {
    "the default tag model": ("tag_fixed", tagging(12, 20), "TAG_PARAMETERS"),
    "stepwise": ("tag_stepwise", tagging(12, 20), "TAG_PARAMETERS"),
    "joint": ({"id": "tag_joint", "model": SEVEN_MOVES}, tagging(12, 20), "TAG_PARAMETERS"),
    "integrated": (
        {"id": "tag_integrated", "model": SEVEN_MOVES},
        tagging(12, 20),
        "TAG_PARAMETERS",
    ),
    "a part": ({"id": "scaled_to_mean", "target": "tag_fixed"}, tagging(12, 20), "TAG_PARAMETERS"),
    "random effects": ("tag_random_effects", tagging(3, 9), "EFFECTS_REGIONS"),
    "cohort": (
        "tag_jiang",
        {"stock": SHARK | {"years": 600}, "tag_returns": {"releases": [30] * 501}},
        "COHORT_PARAMETERS",
    ),
    "elefan": ({"id": "elefan"} | FINE_GRID, {"lengths": {}}, "ELEFAN_POINTS"),
    "mixture": ({"id": "mixture", "starts": 100}, MANY_LENGTHS, "MIXTURE_WORK"),
}


@pytest.mark.parametrize(("member", "sections", "limit"), MODELS.values(), ids=MODELS)
def test_a_study_with_a_model_past_its_limit_is_refused_on_loading(member, sections, limit):
    name = member if isinstance(member, str) else member["id"]
    refusal = f"estimator {name}: .* is past the limit of {getattr(limits, limit):,}"
    with pytest.raises(InputError, match=refusal):
        Study(**{"stock": SHARK} | sections, estimators=[member, "jensen_1996_k"])


def test_loading_fits_nothing_and_names_the_scenario_that_is_too_large(monkeypatch):
    monkeypatch.setattr(methods, "search", lambda *_: pytest.fail("a model was fitted"))
    small, large = tagging(12, 2), tagging(12, 20)
    members = ["tag_fixed", "tag_stepwise", "tag_joint", "tag_integrated"]
    assert len(Study(stock=SHARK, **small, estimators=members).estimators) == 4
    factors = {"size": {"levels": {"small": small, "large": large}}}
    with pytest.raises(InputError, match="scenario large: estimator tag_fixed"):
        Study(stock=SHARK, factors=factors, estimators=members)


def test_only_a_rehearsal_stops_at_the_checks():
    fitted = []

    def fit(size):
        try:
            with size_checks():
                limits.check("fish", size, 2)
        except ValueError:
            return
        fitted.append(size)

    rehearse(lambda: fit(1))
    with pytest.raises(limits.PastLimitError, match="fish: 3 is past the limit of 2"):
        rehearse(lambda: fit(3))
    fit(2), fit(3)
    assert fitted == [2]


LONG_LIVED = SHARK | {"last_age": 500, "years": 2000}
RESULTS = {
    "SCENARIO_BYTES": {"replicates": 1_000_000, "estimators": copies(4)},
    "RESULT_BYTES": {"replicates": 1_000_000, "estimators": copies(3)} | scenarios(9),
    "SUMMARY_ROWS": {"truth": {"ages": [1, 500]}, "estimators": copies(50)} | scenarios(40),
    "YEARLY_ROWS": {"truth": {"ages": [1, 500], "years": 2000, "by_year": True}},
    "PAIRED_ROWS": {"estimators": copies(600)} | scenarios(56),
    "DRAWN_STOCKS": {
        "replicates": 700_000,
        "draws": {"x": {"distribution": "uniform", "min": 0, "max": 1}},
    }
    | scenarios(3),
}


@pytest.mark.parametrize("limit", RESULTS)
def test_results_past_a_limit_are_refused_on_loading(limit):
    stock = SHARK if limit == "DRAWN_STOCKS" else LONG_LIVED
    usual = {"stock": stock, "replicates": 1, "estimators": copies(3), "truth": {"ages": [1, 16]}}
    with pytest.raises(InputError, match=f"past the limit of {getattr(limits, limit):,}$"):
        Study(**usual | RESULTS[limit])


def test_too_many_chunks_are_refused_before_a_folder_is_made(tmp_path):
    settings = {"truth": {"ages": [1, 1]}, "estimators": copies(1), "replicates": 1_000_000}
    study = Study(stock=LONG_LIVED, **settings, **scenarios(50))
    with pytest.raises(InputError, match=f"chunks .* past the limit of {limits.CHUNKS:,}"):
        run(study, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_plant_tests_with_too_many_distinct_results_are_refused():
    batch, ones = np.arange(16_000), np.ones((1, 1))
    tests = PlantTests(("a",), [0], ones, ones, 0 * batch, batch, batch + 20_000, batch)
    with pytest.raises(ValueError, match=f"past the limit of {limits.PLANT_TEST_CELLS:,}"):
        check_plant_tests(tests, "primary")


@pytest.mark.parametrize("rows", [0, 1, 4, 5])
def test_a_table_written_in_pieces_is_the_whole_table(rows, monkeypatch, tmp_path):
    table = pd.DataFrame({"a,\nb": ["x", "=y", None, "z", "é"], "n": [1, 2, 0.1, np.nan, 4]})[:rows]
    monkeypatch.setattr(files, "_ROWS_AT_ONCE", 2)
    assert "".join(files.csv_pieces(table)) == files.csv_text(table)
    assert "".join(files.json_pieces(table)) == files.json_text(table)
    assert len(json.loads(files.json_text(table))) == rows
    files.write_csv(tmp_path / "t.csv", table)
    mark = "\ufeff" if rows == 5 else ""
    assert (tmp_path / "t.csv").read_bytes() == (mark + files.csv_text(table)).encode()


def test_groups_that_are_too_large_together_are_refused(cli, monkeypatch):
    Path("tags").mkdir()
    sites = {
        "releases": "site,year,released\na,1,90\nb,1,90\n",
        "effort": "year,effort\n1,1\n2,2\n",
    }
    sites["recoveries"] = "site,release_year,year,recovered\na,1,1,9\nb,1,2,9\n"
    for name, text in sites.items():
        Path(f"tags/{name}.csv").write_text(text, encoding="utf-8")
    rows = [f"{site},{length},5\n" for site in "ab" for length in range(1, 5)]
    Path("lengths.csv").write_text("site,length_cm,count\n" + "".join(rows), encoding="utf-8")
    monkeypatch.setattr(limits, "GROUPED_CELLS", 7)
    for command in ("fit-tags tags --method fixed", "fit-lengths lengths.csv --method elefan"):
        ran = cli(*command.split(), "--by", "site", code=2)
        assert "over the groups: 8 is past the limit of 7" in ran.err


#: How each row of docs/limits.md begins, and its numbers: names in `limits`, or values.
ROWS = {
    "Age; years": ("AGE", "YEARS", "SAMPLED_FISH"),
    "Steps in a year": ("STEPS_PER_YEAR", "STEPPED_CELLS"),
    "Scenarios": ("SCENARIOS", "REPLICATES", "CHUNKS"),
    "In a drawn study": ("DRAWN_SCENARIOS", "DRAWN_STOCKS"),
    "Bytes of results": ("SCENARIO_BYTES", "RESULT_BYTES"),
    "Rows of `summary.csv`": ("SUMMARY_ROWS", "YEARLY_ROWS", "PAIRED_ROWS"),
    "Regions": ("REGIONS", "STEPS", "STEP_REGIONS"),
    "Tags in one release": ("TAGS_IN_A_COHORT", "FISH_FOLLOWED"),
    "Plants": ("PLANTS", "PLANT_TEST_CELLS"),
    "Multi-state model": ("TAG_PARAMETERS",),
    "Random effects": ("EFFECTS_REGIONS", "EFFECTS_PARAMETERS", "EFFECTS"),
    "Returns in one region": ("FLEETS", "TAG_GROUPS", "RECOVERY_ROWS"),
    "Cohort model": ("COHORT_PARAMETERS", "COHORT_CELLS", "COHORT_WORK"),
    "`--starts`; `--steps`": (
        methods.MOST_STARTS,
        efficiency.MOST_STEPS,
        goodness_of_fit.MOST_REPLICATES,
    ),
    "A posterior": ("POSTERIOR_NUMBERS",),
    "An assessment": ("ASSESSED_YEARS", "ASSESSED_AGES", "INDICES"),
    "`assess`": (analysis.MOST_RUNS, analysis.MOST_STARTS, analysis.MOST_PROFILE_POINTS),
    "Values of M in `vpa`": ("VALUES_OF_M",),
    "A food web": ("FOOD_WEB_YEARS", "SEASONS", "FOOD_WEB_CLASSES", "FOOD_WEB_CELLS"),
    "Bins of length": ("LENGTH_BINS", "LENGTH_SAMPLES", "ASSESSED_YEARS"),
    "ELEFAN": ("ELEFAN_POINTS", "ELEFAN_HITS"),
    "The mixture": ("MIXTURE_AGES", "MIXTURE_WORK"),
    "Powell-Wetherall": (powell_wetherall.MOST_DRAWS, mean_length.MOST_CHANGES),
    "Bytes in a file": ("FILE_BYTES", "TABLE_CELLS", "FISH_IN_A_FILE"),
    "Stocks in a table": ("STOCKS", "ESTIMATE_ROWS", schedules.MOST_ROWS),
    "Groups": ("GROUPS", "GROUPED_CELLS"),
}


def test_the_manual_gives_every_limit_as_the_code_has_it():
    page = (Path(__file__).parents[1] / "docs/limits.md").read_text(encoding="utf-8")
    table = page.partition("| What | Limit |\n|---|---|\n")[2].partition("\n\n")[0]
    rows = [line.strip("| ").split(" | ") for line in table.splitlines()]
    for (what, numbers), (start, held) in zip(rows, ROWS.items(), strict=True):
        assert what.startswith(start)
        values = [getattr(limits, one) if isinstance(one, str) else one for one in held]
        assert numbers == "; ".join(f"{value:,}" for value in values)
    named = {one for held in ROWS.values() for one in held if isinstance(one, str)}
    assert named == set(filter(str.isupper, vars(limits)))
