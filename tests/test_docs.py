"""The manual's examples run, and what it says of the code is so."""

import doctest
import re
import runpy
import shutil
import tomllib
from importlib import import_module

import manual
import pytest
import typer
from manual import PAGES, ROOT, read
from pydantic import BaseModel

import estimators
import opmodel
import studies
from opmodel.stock.truth import Estimand
from opmodel.tagging.design import Departures, Plants
from studies.cli import app

COMMANDS = typer.main.get_command(app).commands
#: The options of pip, pytest and the benchmarks that the manual names.
OTHERS_OPTIONS = {"--dist", "--no-deps", "--full-size", "--against-r", "--scaling"}


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_example_runs_and_prints_what_is_shown(page, here, monkeypatch, request):
    if page.name != "README.md":
        request.getfixturevalue("unpainted")
    # Starting workers would cost more than most examples do, and changes no number.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    shutil.copytree(ROOT / "docs/studies", "docs/studies")
    manual.run_examples(read(page))


@pytest.mark.parametrize(
    ("page", "fault"),
    [
        ("# No example", "needs an example"),
        ("```python\nprint(1)\n```\n```text\n...\n```", "needs an example"),
        ("```console\nopmodel list\n```\n```text\nStudies\n```", "Not printed"),
        ("```python\nprint('M 0.212')\n```\n```text\nM 0.210\n```", "Not printed"),
        ("```python\nprint('M 0.21 of 5')\n```\n```text\nM 0.21 of 6\n```", "Not printed"),
        ("```python\nprint('a\\nb')\n```\n```text\nb\na\n```", "Not printed"),
        ("```sh\nopmodel list --no-such-option\n```", "no-such-option"),
        ("```sh\nopmodel list # exits 2\n```", "exits 2"),
        ("```sh\nopmodel list --scheduler\n```", "only be shown"),
        ("```pyhton\nprint(1)\n```", "means nothing"),
    ],
)
def test_a_page_with_a_wrong_example_or_none_fails(page, fault, here):
    with pytest.raises(AssertionError, match=fault):
        manual.run_examples(page)


def test_links_lead_to_a_file_and_a_heading():
    broken = []
    for page in (*PAGES, ROOT / "CHANGELOG.md"):
        for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", manual.prose(read(page))):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in manual.anchors(read(target))):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken


def test_files_of_the_project_that_are_named_exist():
    """In the pages, and in the source's messages, reports and comments."""
    folders = ("opmodel", "estimators", "studies", "benchmarks", "docs")
    kinds = (".py", ".toml", ".html", ".j2", ".md")
    files = [file for name in folders for file in (ROOT / name).rglob("*") if file.suffix in kinds]
    tops = "|".join([*folders, "tests"])
    path = re.compile(rf"(?<![\w/.-])((?:{tops})/[\w/-]+\.(?:md|py|toml))(?:#([\w-]+))?")
    broken = [
        f"{file.name}: {name}"
        for file in (ROOT / "README.md", *files)
        for name, anchor in path.findall(re.sub(r"\]\(.*?\)", "", read(file)))
        if not (ROOT / name).exists() or (anchor and anchor not in manual.anchors(read(name)))
    ]
    assert not broken


def test_the_readme_leads_to_every_page_and_every_image_is_shown():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in read("README.md")]
    everything = "".join(map(read, PAGES))
    for folder in ("images", "studies"):
        files = list((ROOT / "docs" / folder).iterdir())
        assert [file.name for file in files if f"{folder}/{file.name}" not in everything] == []


def test_every_command_and_option_that_is_named_exists():
    def options(*commands):
        parameters = [one for command in commands for one in command.params]
        return {flag for one in parameters for flag in (*one.opts, *one.secondary_opts)}

    flag = re.compile(r"(?<![\w-])--[a-z][\w-]*")
    known = options(*COMMANDS.values()) | {"--help", "--version"} | OTHERS_OPTIONS
    for page in (*PAGES, ROOT / "CHANGELOG.md"):
        text = read(page)
        assert set(flag.findall(manual.prose(text))) <= known, page.name
        shown = [one.content for one in manual.blocks(text) if one.language in ("console", "bash")]
        lines = [*re.findall("`(.*?)`", manual.prose(text)), *"".join(shown).splitlines()]
        for name, rest in re.findall(r"^opmodel ([a-z-]+)(.*)", "\n".join(lines), re.MULTILINE):
            if name not in ("--help", "--version"):
                assert set(flag.findall(rest)) <= options(COMMANDS[name]) | {"--help"}, page.name


def test_the_help_has_the_readmes_headings_and_names_each_commands_page(cli):
    headings = re.findall(r"^\| \*\*(.*?)\*\* \| `opmodel (\S+)", read("README.md"), re.MULTILINE)
    shown = re.findall(r"^(\S.*):$", cli("--help").out, re.MULTILINE)
    assert shown == [*(heading for heading, _ in headings), "Options"]
    assert all(COMMANDS[name].rich_help_panel == heading for heading, name in headings)
    for name, command in COMMANDS.items():
        assert f"opmodel {name}" in read(command.epilog.split()[-1]), name


def test_ci_runs_the_readmes_test_command_and_all_that_it_leaves_out():
    (command,) = re.findall("^.*-m pytest.*$", read("README.md"), re.MULTILINE)
    assert command in read(".ci/run").splitlines()
    assert re.search('^python -m pytest .*-m "manual or extras"$', read(".ci/run"), re.MULTILINE)


def test_the_citation_and_the_changes_are_of_this_version():
    project = tomllib.loads(read("pyproject.toml"))["project"]
    cited = dict(re.findall(r"^(version|license): (.*)", read("CITATION.cff"), re.MULTILINE))
    assert cited == {"version": project["version"], "license": project["license"]}
    assert re.findall("^## (.*)", read("CHANGELOG.md"), re.MULTILINE)[0] == project["version"]


@pytest.mark.parametrize("subject", ["estimator", "command"])
def test_a_generated_page_is_current(subject):
    made = runpy.run_path(str(ROOT / f"docs/make_{subject}_page.py"))["page"]()
    assert read(f"docs/{subject}s.md") == made


def test_the_generated_tables_have_their_places():
    places = {page.name: re.findall("<!-- ([a-z ]+) -->", read(page))[::2] for page in PAGES}
    script = read("docs/make_which_estimator_page.py")
    written = re.findall(r'put\(.* / "(.*?)", (.*)\)', script)
    assert {page: re.findall('"([a-z ]+)":', tables) for page, tables in written} == {
        page: names for page, names in places.items() if names
    }


def test_every_setting_is_in_the_reference():
    public = [getattr(opmodel, name) for name in opmodel.__all__]
    groups = [kind for kind in public if isinstance(kind, type) and issubclass(kind, BaseModel)]
    pages = [*(ROOT / "docs").glob("study-*.md"), "docs/tagging.md", "docs/drawn-stocks.md"]
    reference = "".join(map(read, pages))
    for group in (*groups, Departures, Plants, Estimand, estimators.TagModel):
        assert not [key for key in group.model_fields if not re.search(f"`{key}(`| =)", reference)]


def test_the_pages_own_studies_load():
    paths = list((ROOT / "docs/studies").glob("*.toml"))
    assert [studies.load_study(path).name for path in paths] == [path.stem for path in paths] != []


@pytest.mark.parametrize("package", [opmodel, estimators, studies])
def test_public_names_load_and_their_examples_hold(package):
    modules = {getattr(package, name).__module__ for name in package.__all__}
    outcomes = [doctest.testmod(import_module(name)) for name in modules]
    assert sum(outcome.attempted for outcome in outcomes)
    assert not sum(outcome.failed for outcome in outcomes)
