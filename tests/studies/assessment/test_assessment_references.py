"""Real assessment files, against the figures that an independent reader in R took from them."""

import json

import numpy as np
import pytest
from made_up_assessments import assert_same

from studies.assessment.read.sources import read_assessment
from studies.simulation.run.replay import write_record

pytestmark = pytest.mark.filterwarnings("ignore::studies.errors.Note")

FILES = {
    "yellowtail_flounder": "yellowtail_flounder.dat",
    "north_sea_cod": "north_sea_cod",
    "atlantic_menhaden": "atlantic_menhaden/as_asap.dat",
    "li_2021": "li_2021_simulated.dat",
}


@pytest.mark.parametrize("stock", FILES)
def test_a_real_file_gives_the_reference_figures(reference, stock, tmp_path):
    values = json.loads(
        (reference / "reference/assessment_values.json").read_text(encoding="utf-8")
    )
    expected = values[stock]["as_read"]
    path = reference / "data/assessment" / FILES[stock]
    data = read_assessment(path)
    assert data.year[[0, -1]].tolist() == expected["years"]
    assert data.age[[0, -1]].tolist() == expected["ages"]
    assert len(data.block_curves) == expected["blocks"]
    sums = [data.m[-1].mean(), data.fecundity.sum(), data.catch_weight.sum()]
    keys = ["file_M", "sum_of_fecundity", "sum_of_catch_weight"]
    assert sums == pytest.approx([expected[key] for key in keys], rel=1e-10)
    listed = expected["series"]
    listed = listed.values() if isinstance(listed, dict) else listed
    for series, figures in zip(data.series, listed, strict=True):
        found = {
            "years_observed": (series.total > 0).sum(),
            "sum_of_totals": np.nansum(series.total),
            "sum_of_sample_sizes": series.fitted_sample_size.sum(),
        }
        time = figures.pop("time")
        assert series.timing == (None if time == "average" else pytest.approx(time))
        assert found == pytest.approx(figures, rel=1e-10)
    assert data.cautions == ()
    write_record(data, tmp_path)
    assert_same(read_assessment(tmp_path / "assessment"), data)
