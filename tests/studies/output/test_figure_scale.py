import numpy as np
import pytest

from studies.output import style


def drawn(*series, along="y", **options):
    _, (one,) = style.panels(1, 1, 3)
    for values in series:
        places = np.arange(len(values))
        one.plot(*((places, values) if along == "y" else (values, places)))
    style.keep_scale([one], along, **options)
    return one


@pytest.mark.parametrize("along", ["x", "y"])
def test_an_exploding_series_is_marked_at_the_edge(along):
    one = drawn([0.3, 0.2, 0.1], [0.2, 0.2, 0.2], [0.1, 0.2, 2.9], along=along)
    top = (one.get_xlim() if along == "x" else one.get_ylim())[1]
    assert 0.3 < top < 0.4
    assert [text.get_text() for text in one.texts] == ["2.9"]
    assert one.get_legend_handles_labels()[1] == ["off the scale"]


def test_a_scale_is_left_alone_if_nothing_explodes_or_it_must_reach_further():
    for one in (drawn([0.3, 0.2], [0.9, np.nan]), drawn([0.1], [0.1], [0.9], least=1), drawn([])):
        assert not one.texts
        assert one.get_autoscaley_on()


def test_a_curve_that_lies_above_another_is_whole_but_a_pole_is_cut():
    ages = np.arange(1, 91)
    high = 0.29 * (1 - np.exp(-0.06 * (ages + 2))) ** -0.864
    low = np.full(90, 0.07)
    assert not drawn(high, low).texts
    with_pole = drawn(high, low + 2.83 / (91 - ages))
    assert with_pole.get_ylim()[1] == pytest.approx(1.1 * high.max())
    assert [text.get_text() for text in with_pole.texts] == ["2.9"]
    assert drawn(20 * high, low).get_ylim()[1] < 0.1


@pytest.mark.parametrize(
    ("data", "most", "ticks"),
    [
        ((-0.5, 1.3), np.inf, [-1, 0, 1]),
        ((-0.1, 3.3), np.inf, [0, 2, 4]),
        ((0.1, 1.0), 1, [0, 0.5, 1]),
        ((0.943, 1.0), 1, [0.9, 0.95, 1]),
    ],
)
def test_a_narrow_panel_has_three_ticks_that_are_possible_values(data, most, ticks):
    _, (one,) = style.panels(1, 1, 3)
    one.plot(data, [0, 1])
    style.percentages_across(one, 3, most)
    low, high = one.get_xlim()
    assert low < data[0] < data[1] < high
    assert [tick for tick in one.get_xticks() if low <= tick <= high] == pytest.approx(ticks)
