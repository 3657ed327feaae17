import json
from pathlib import Path

import pytest

from estimators import estimator
from studies import Note, Study, load_study, read_tags, run

SHARK = 'stock.species = "blue-shark"\n'
MENHADEN = 'stock.species = "atlantic-menhaden"\ntagging.design = "menhaden"\n'
FISHED = SHARK + 'factors.F.key = "stock.fishing.f_per_yr"\nfactors.F.values = [0, 0.1]\n'
ASKED = FISHED + '[[comparisons]]\nquestion = "Is it?"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SHARK + "replicats = 5", "unknown key 'replicats'; did you mean 'replicates'"),
        (
            SHARK + "stock.growth.linf = 5",
            "stock.growth: unknown key 'linf'; did you mean 'linf_cm'",
        ),
        (
            SHARK + "stock.growth.k_per_yr = -1",
            "stock.growth.k_per_yr: Input should be greater than 0",
        ),
        (SHARK + "stock.growth.k_per_yr = nan", "stock.growth.k_per_yr: Input should be a finite"),
        (SHARK + "stock.growth.k_per_yr = 0,13", "decimal point"),
        (SHARK + "replicates = true", "replicates cannot be true or false"),
        (SHARK + 'stock.mortality = [{type = "constnt"}]', "did you mean 'constant'"),
        (
            SHARK + 'stock.mortality = [{type = "constant"}]',
            "stock.mortality[1].m_per_yr: this key is needed",
        ),
        (SHARK + 'stock.mortality = [{type = "constant", m_per_yr = 0.001}]', "age limit of 500"),
        (SHARK + "stock.fishing.f_per_yr = 5", "would extinguish the stock"),
        (SHARK + "truth.ages = [1, 90]", "truth.ages must be"),
        (SHARK + 'estimators = ["hoenig"]', "estimators[1]: unknown estimator 'hoenig'"),
        (SHARK + 'estimators = ["hoenig_1983", "hoenig_1983"]', "listed twice"),
        (SHARK + 'estimators = ["pauly_1980"]', "needs temp_c: set stock.temp_c"),
        (SHARK + 'estimators = ["scaled_to_age"]', "needs the option age"),
        (
            SHARK + 'estimators = [{id = "scaled_to_mean", target = "mcgurk_1987"}]',
            "not a constant",
        ),
        (SHARK + 'estimators = ["gone.py"]', "gone.py: cannot be read"),
        (SHARK + "tag_model.dispersion = 1", "tag_model has no effect"),
        (SHARK + 'factors."sampling.fsh" = [9]', "scenario fsh=9: sampling: unknown key 'fsh'"),
        (SHARK + 'factors."sampling.fish" = [9, 9]', "no level twice"),
        (SHARK + 'factors.age = {key = "sampling.fish", values = [9]}', "two things named age"),
        (
            SHARK + "factors.sampling.fish = [9]\nfactors.n.levels.a.sampling.fish = 8",
            "both set sampling.fish",
        ),
        (
            SHARK + 'factors.cv = {key = "sampling.ageing_cv", values = [0]}',
            "two things named cv",
        ),
        (SHARK + 'estimators = [{id = "hoenig_1983", label = "true_M"}]', "a column of Table 2"),
        (SHARK + "format_version = 2", "upgrade"),
        ('stock.species = "blue shark"', "did you mean 'blue-shark'"),
        ("seed = 1", "stock: this key is needed"),
        (MENHADEN + "tagging.movement.5 = [[1, 0]]", "movement.5 needs 4 rows"),
        (
            MENHADEN + 'estimators = ["tag_fixed"]\ntag_model.movement_steps = [13]',
            "movement_steps",
        ),
        # Words and comparisons
        (SHARK + 'estimators = [{id = "hoenig_1983", title = 3}]', "estimators[1]: a title is"),
        (SHARK + 'estimators = [{id = "table2", title = "T"}]', "of one estimator"),
        (FISHED + 'factors.F.descriptions = ["none"]', "one text for each of the 2 values"),
        (FISHED + "factors.F.title = 1", "factors.F: title is text"),
        (SHARK + 'factors.a.levels.b.descripton = "x"', "did you mean 'description'"),
        (SHARK + 'comparisons = ["Is it?"]', "comparisons[1]: a comparison is a table"),
        (SHARK + "[[comparisons]]", "comparisons[1]: question: this key is needed"),
        (ASKED + 'refrence = "x"', "did you mean 'reference'"),
        (ASKED + 'reference = "hoenig"', "did you mean 'hoenig_1983'"),
        (ASKED + 'estimators = ["roff_1984"]', "among the study's estimators 'roff_1984'"),
        (ASKED + 'estimators = "hoenig_1983"\nreference = "hoenig_1983"', "no estimator to"),
        (ASKED + "where.G = 0", "unknown factor 'G'"),
        (ASKED + 'by = "G"', "unknown factor 'G'"),
        (ASKED + "where.F = 7", "unknown level of F 7"),
        (ASKED + "where.F = []", "where.F needs at least one level"),
        (ASKED + "where.F = 0\nbaseline.F = 0", "no other level of F"),
        (ASKED + 'reference = "hoenig_1983"\nbaseline.F = 0', "not both"),
        (ASKED + "tolerance = 10", "write 0.1 for 10%"),
        # The stated limits
        (
            SHARK + "stock.years = 1000000000",
            "stock.years: Input should be less than or equal to 2000",
        ),
        (SHARK + "stock.last_age = 100000", "less than or equal to 500"),
        (SHARK + "sampling.fish = 1000000000000", "sampling.fish"),
        (SHARK + "replicates = 1000000", "bytes of results"),
        (
            SHARK
            + f"factors.sampling.fish = {[*range(9, 99)]}\nfactors.stock.years = {[*range(9, 99)]}",
            "scenarios: 8,100",
        ),
        (SHARK + f"tagging.releases = {[[1] * 21] * 2}", "regions: 21 is past the limit"),
        (SHARK + f"tagging.releases = {[1] * 1201}", "time steps: 1,201 is past the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_study_is_refused_before_any_work(cli, text, words):
    Path("s.toml").write_text(text, encoding="utf-8")
    message = cli("run", "s.toml", code=2).err
    assert "s.toml" in message
    assert words in message
    assert not Path("s-results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    text = f"name = \u201cSansó\u201d\n{SHARK}".replace("\n", "\r\n")
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert load_study(tmp_path / "s.toml").name == "Sansó"


def test_words_and_comparisons_do_not_make_it_another_study():
    plain = {"key": "sampling.fish", "values": [50, 60]}
    worded = plain | {"title": "Sample", "descriptions": ["few", "more"]}
    first = Study(stock={"species": "blue-shark"}, estimators="roff_1984", factors={"n": plain})
    second = first.changed(
        estimators=[{"id": "roff_1984", "title": "Roff"}],
        factors={"n": worded},
        comparisons=[{"question": "Is it?"}],
    )
    assert second.identity == first.identity
    assert second.resolved()["comparisons"][0]["scenarios"] == ["n=50", "n=60"]


def test_a_redesigned_study_keeps_the_comparisons_that_fit():
    with pytest.warns(Note, match=r"comparisons\[2\].*left out"):
        study = load_study("blue-shark", estimators=["hoenig_1983", "hamel_cope_2022"])
    assert [one.baseline_title for one in study.comparisons] == ["", "F=0"]
    assert study.changed(seed=2).comparisons == study.comparisons


def test_no_two_estimators_share_a_name():
    @estimator
    def titled(tmax_yr, *, title="Dr"):
        return 0.2

    entries = [
        {"id": "roff_1984", "title": "Mine"},
        {"id": "jensen_2001", "title": "mine "},
        {"id": "hoenig_1983", "title": "titled"},
        {"id": titled, "title": "Prof"},
    ]
    members = Study(stock={"species": "blue-shark"}, estimators=entries).estimators
    names = [" ".join(member.name.split()) for member in members]
    assert names == ["Mine (roff_1984)", "mine (jensen_2001)", "titled (hoenig_1983)", "titled"]
    assert members[-1].options == {"title": "Prof"}


def test_init_never_overwrites(cli):
    cli("init", "mine")
    assert load_study("mine.toml").name == "mine"
    assert "already exists" in cli("init", "mine", code=2).err


def test_a_study_takes_its_design_and_truth_from_a_fit(cli, untabulated):
    cli("simulate", "magnet-stepwise", "--out", "real")
    fitted = json.loads(cli("fit-tags", "real/tags", "--format", "json").out)["M"]
    Path("s.toml").write_text(
        'estimators = ["tag_fixed"]\ntagging.from_fit = "real/tags"\n', encoding="utf-8"
    )
    summary = run("s.toml", replicates=20, jobs=1, out="out").summary.squeeze()
    assert summary["truth"] == pytest.approx(fitted, 1e-5)
    assert abs(summary["bias"]) < 4 * summary["bias_mcse"]
    assert load_study("s.toml").estimators[0].options["model"].movement_prior == "menhaden"


def test_a_programme_of_exactly_one_year_keeps_its_calendar(cli):
    effort = [9, 8, 7, 0, 0, 0, 1, 2, 3, 4, 5, 6]
    Path("a.toml").write_text(
        f"{SHARK}[tagging]\nsteps_per_year = 12\nfirst_step = 7\n"
        f"releases = {[90_000] * 2 + [0] * 10}\n"
        f"effort = {effort}\ncatchability = 0.02\n",
        encoding="utf-8",
    )
    Path("m.toml").write_text('catchability_sd = 0.001\ndispersion = "poisson"', encoding="utf-8")
    cli("simulate", "a.toml", "--out", "a")
    Path("b.toml").write_text(
        'estimators = "tag_fixed"\ntagging.from_fit = {data = "a/tags", model = "m.toml"}',
        encoding="utf-8",
    )
    cli("simulate", "b.toml", "--out", "b")
    for folder in "ab":
        data = read_tags(f"{folder}/tags")[0]
        assert (data.first_step, data.releases[1, 0]) == (7, 90_000)
        assert data.effort[:, 0].tolist() == effort[6:] + effort[:6]


def by_size(when):
    sizes = {"key": "sampling.fish", "values": [100, 500]}
    levels = {"exact": {}, "poor": {"sampling.ageing_cv": 0.1, "when": when}}
    factors = {"ageing": {"levels": levels}, "n": sizes}
    return Study(stock={"species": "blue-shark"}, factors=factors)


def test_a_level_may_set_more_beside_one_level_of_another_factor():
    study = by_size({"n": {"500": {"sampling.ageing_cv": 0.3}}})
    assert [one.sampling.ageing_cv for one in study.scenarios.values()] == [0, 0, 0.1, 0.3]


@pytest.mark.parametrize(
    ("when", "words"),
    [
        ({"ageing": {"exact": {}}}, "unknown other factor 'ageing'"),
        ({"n": {"50": {}}}, "unknown level '50'"),
        ({"n": {"500": {"samplin.fish": 3}}}, "did you mean 'sampling'"),
        ({"n": 500}, "when.FACTOR.LEVEL"),
    ],
)
def test_a_condition_on_nothing_is_refused(when, words):
    with pytest.raises(ValueError, match=words):
        by_size(when)
