"""A kind of data is one record and one sampler, and nothing else need know of it."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import shark, simulated

import opmodel
from opmodel.observed.observations import RECORDS
from studies import open_results

RECORD = """
from dataclasses import dataclass
from opmodel.observed.record import Record

@dataclass(frozen=True)
class Carcasses(Record):
    argument, meaning, files = "carcasses", "dead fish", ("carcasses",)
    spans = {"the beach": "on the beach"}
    share: float

    @classmethod
    def example(cls):
        return cls(0.2)

    def tables(self):
        return {"carcasses": {"share": [self.share]}}
"""
SAMPLER = """
from opmodel.carcasses.records import Carcasses
from opmodel.stock.sampler import Sample, Sampler

class Beach(Sampler):
    section, records = "sampling", ("carcasses",)

    def observe(self, population, streams, wanted):
        m = population.m[:, -1, 0]
        return Sample({"carcasses": [Carcasses(one) for one in m]}, {"the beach": {"M": m, "Z": m}})
"""
PLUG_IN = """
from estimators import estimator
from opmodel import Target

@estimator(target=Target(over="the beach"))
def washed_up(carcasses):
    return carcasses.share
"""
COMMANDS = """
import sys
from studies.cli import main

for command in sys.argv[1:]:
    try:
        main(command.split())
    except SystemExit as ended:
        assert not ended.code, command
"""


def test_a_new_kind_needs_no_change_to_any_file(tmp_path):
    package = tmp_path / "opmodel"  # In the working folder, this copy hides the installed one.
    shutil.copytree(Path(opmodel.__file__).parent, package)
    (package / "carcasses").mkdir()
    for name, text in {"__init__": "", "records": RECORD, "sampler": SAMPLER}.items():
        (package / f"carcasses/{name}.py").write_text(text, encoding="utf-8")
    (tmp_path / "mine.py").write_text(PLUG_IN, encoding="utf-8")
    (tmp_path / "s.toml").write_text(
        'stock.species = "blue-shark"\nestimators = "mine.py"', encoding="utf-8"
    )
    commands = (
        "check mine.py",
        "run s.toml --replicates 2 --jobs 1 --no-report",
        "simulate s.toml --out one",
    )
    subprocess.run([sys.executable, "-c", COMMANDS, *commands], cwd=tmp_path, check=True)
    cube = open_results(tmp_path / "s-results").cube.squeeze()
    np.testing.assert_array_equal(cube["estimate"], cube["truth_own"])
    written = pd.read_csv(tmp_path / "one/carcasses.csv")["share"][0]
    assert written == pytest.approx(cube["estimate"].values[0])


@pytest.mark.parametrize("kind", RECORDS.values())
def test_each_record_declares_its_files(kind):
    assert set() < kind.example().tables().keys() <= set(kind.files)


def test_records_say_when_and_how_they_were_taken():
    stock = shark(years=9, last_age=12, plus_group=True, fishing={"f_per_yr": 0.1})
    sampling = {"source": "catch", "years": 2, "survey_years": 3}
    seen = simulated(1, stock, sampling=sampling).observations
    found = [
        (np.unique(record.year).tolist(), record.time_of_year, record.fleet, record.plus_group)
        for record in (seen[name][0] for name in ("fish", "catch_at_age", "survey"))
    ]
    assert found == [([8, 9], 0, "fishery", 12)] * 2 + [([7, 8, 9], 0, "survey", 12)]


def test_a_sample_of_fish_needs_every_column_for_every_fish():
    with pytest.raises(ValueError, match="weight_g has 2 values where age has 3"):
        RECORDS["fish"]([1, 2, 3], [10, 20, 30], [5, 40], [0, 0, 1])
