"""Units in headers and cells."""

import numpy as np
import pytest

from studies.io import units


@pytest.mark.parametrize(
    ("column", "unit", "header", "typed", "ours"),
    [
        ("linf_cm", "in", "linf_in", 10, 25.4),
        ("weight_kg", "g", "weight_g", 250, 0.25),
        ("biomass_kg", "tonnes", "biomass_tonnes", 2, 2000),
        ("tmat_yr", "months", "tmat_months", 18, 1.5),
        ("k_per_yr", "per_month", "k_per_month", 0.05, 0.6),
        ("catch", "thousands", "catch_thousands", 3, 3000),
        ("gsi", "percent", "gsi_percent", 12, 0.12),
        ("temp_c", "f", "temp_f", 50, 10),
    ],
)
def test_a_column_is_named_and_converted_in_another_unit(column, unit, header, typed, ours):
    conversion = units.conversions(column, unit)[header]
    assert conversion.name == column
    assert conversion.apply(np.array([typed])) == pytest.approx(ours)


def test_a_measure_has_each_word_with_each_spelling_of_each_unit():
    weight = units.Measure("weight", ("weight", "wt"), ("g", "lb"))
    assert weight.columns == ["weight_g", "weight_lb", "weight"]
    assert {"wt_lb", "weight_pounds"} <= set(weight.headers["weight_lb"])
    assert [weight.unit_of(column) for column in weight.columns] == ["g", "lb", None]


def test_a_unit_of_length_is_found_in_a_cell_or_a_title():
    assert units.split_length_unit("100-120 mm") == ("100-120", "mm")
    assert units.split_length_unit("10+") == ("10+", "")
    assert units.length_unit_in(["Common sole", "Length (MM)", 1990.0]) == "mm"
    assert units.length_unit_in(["Summer", "length_cm"]) == "cm"
    assert units.length_unit_in(["Mesh of 40 mm", "length_cm"]) == ""


def test_a_row_of_units_is_told_from_data():
    assert units.are_units(["", "(mm)", "1/month", "NA"])
    assert units.are_units(["-", ""])
    assert not units.are_units(["F", "M"])
    assert not units.are_units(["cm", "12"])
    assert [units.needs_converting(unit) for unit in ("month^-1", "1/yr")] == [True, False]
