"""The catch curve, Beyer's M and Powell-Wetherall on exact catches, and on awkward samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import Status, fit_beyer, fit_length_catch_curve, fit_powell_wetherall, get
from estimators.optimize.regression import fit_line
from opmodel import LengthFrequencies

LINF, K, Z = 100, 0.2, 0.6
EVEN = np.arange(20.0, 101, 2)


def exact(edges, z=Z, fish=1e6):
    """Under steady recruitment, the share of fish above a length is a power of Linf less it."""
    above = (1 - np.minimum(np.array(edges) / LINF, 1)) ** (z / K)
    return np.round(fish * -np.diff(above))


def seen(edges=EVEN, count=None, **more):
    return LengthFrequencies(edges_cm=edges, count=exact(edges) if count is None else count, **more)


def all_fits(lengths, **chosen):
    return [
        fit_length_catch_curve(lengths, LINF, K, **chosen),
        fit_beyer(lengths, LINF, K, f_per_yr=0, **chosen),
        fit_powell_wetherall(lengths, draws=0, **chosen),
    ]


@given(st.lists(st.floats(0.5, 2), min_size=160, max_size=160), st.floats(0.3, 1))
def test_uneven_bins_give_the_truth(widths, z):
    edges = 20 + np.cumsum(widths)
    lengths = seen(edges, exact(edges, z, 1e10))
    curve, _, wetherall = all_fits(lengths, last_cm=80)
    assert curve.estimate.value == pytest.approx(z, rel=2e-3)
    assert wetherall.z(K).value == pytest.approx(z, rel=0.03)
    assert wetherall.linf.value == pytest.approx(LINF, rel=0.01)


def test_the_default_ranges():
    count = exact(EVEN, fish=1e5)
    count[:3] *= [0.1, 0.5, 0.9]
    curve, beyer, wetherall = all_fits(seen(count=count))
    assert curve.points.range_cm == beyer.points.range_cm == (29, 93)
    last = np.flatnonzero(np.cumsum(count[::-1])[::-1] >= count.sum() / 1000)[-1]
    assert wetherall.points.range_cm == (29, EVEN[last] + 1)
    assert {curve.verdict, wetherall.verdict} == {(Status.OK, "")}
    used = curve.points.used
    assert curve.points.fitted[used] == pytest.approx(curve.points.y[used], abs=0.05)


def test_bins_of_no_fish_at_the_ends_change_nothing():
    edges = EVEN[:25]
    padded = seen([0, 18, *edges, 70, np.inf], [0, 0, *exact(edges), 0, 0])
    for plain, other in zip(all_fits(seen(edges)), all_fits(padded), strict=True):
        assert (plain.estimate.value, plain.verdict) == (other.estimate.value, other.verdict)


def test_open_end_bins():
    curve, _, wetherall = all_fits(seen([0, *EVEN[:25], np.inf]), first_cm=0)
    assert curve.points.range_cm == (21, 67)
    assert curve.estimate.value == pytest.approx(Z, rel=2e-3)
    assert curve.verdict.status == Status.OK
    assert wetherall.points.range_cm[0] == 21
    assert "fish over 68 cm have no upper length" in wetherall.verdict.reason


def test_an_empty_bin_in_the_range_is_named():
    fit = fit_length_catch_curve(seen(count=exact(EVEN) * (EVEN[:-1] != 60)), LINF, K, last_cm=80)
    assert fit.estimate.value == pytest.approx(Z, rel=2e-3)
    assert fit.verdict.status == Status.CAUTION
    assert "empty bins (60-62 cm)" in fit.verdict.reason


@pytest.mark.parametrize(
    ("linf", "status", "words"),
    [
        (90, Status.OK, ""),
        (60, Status.CAUTION, "longer than Linf (60 cm)"),
        (10, Status.OUT_OF_RANGE, "100% of the fish are longer than Linf"),
        (1000, Status.CAUTION, "same unit"),
    ],
)
def test_lengths_that_do_not_suit_linf(linf, status, words):
    fit = fit_length_catch_curve(seen(), linf, K, last_cm=999)
    assert fit.verdict.status == status
    assert words in fit.verdict.reason
    assert any("were left out" in note for note in fit.notes) == (linf < LINF)
    assert np.all(fit.points.mid_cm[fit.points.used] + 1 < linf)


@pytest.mark.parametrize(
    ("months", "words"),
    [
        (range(12), ""),
        (range(0, 12, 4), ""),
        (range(25), ""),
        (range(6), "none in the 7 months after 0.42"),
        ([3], "none in the 12 months"),
        (range(18), "too many of the fish are from around 0.21"),
    ],
)
def test_samples_that_miss_part_of_the_year_or_cover_several(months, words):
    count = np.tile(exact(EVEN), (len(months), 1))
    fits = all_fits(seen(count=count, time=2000 + np.array(months) / 12))
    for fit, alone in zip(fits, all_fits(seen()), strict=True):
        assert fit.estimate.value == pytest.approx(alone.estimate.value, rel=0.01)
        assert fit.verdict.status == (Status.CAUTION if words else Status.OK)
        assert words in fit.verdict.reason
        assert any("were pooled" in note for note in fit.notes) == (max(months) >= 12)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=12).filter(any), st.booleans())
def test_any_counts_give_a_positive_rate_or_a_reason(count, is_open):
    edges = np.append(10.0 * np.arange(len(count)), np.inf if is_open else 10 * len(count))
    lengths = seen(edges, count, cautions=("a guess",))
    for fit in (*all_fits(lengths), fit_powell_wetherall(lengths, first_cm=0, draws=100)):
        assert fit.verdict.reason
        assert fit.estimate.ok == (fit.estimate.value > 0) == ("a guess" in fit.verdict.reason)


def test_the_bootstrap_is_that_of_a_plain_loop():
    lengths = seen(count=exact(EVEN, fish=600))
    fit = fit_powell_wetherall(lengths, last_cm=90, draws=200, rng=np.random.default_rng(3))
    count = np.trim_zeros(lengths.count[0])
    mid, ratios, linfs = fit.points.mid_cm, [], []
    for drawn in np.random.default_rng(3).multinomial(count.sum(), count / count.sum(), 200):
        fish = np.repeat(mid, drawn)
        x = np.array([edge for edge in mid[fit.points.used] - 1 if edge < fish.max()])
        line = fit_line(x, np.array([fish[fish > edge].mean() for edge in x]) - x)
        ratios.append(-(1 + line.slope) / line.slope)
        linfs.append(-line.intercept / line.slope)
    for found, drawn in ((fit.estimate, ratios), (fit.linf, linfs)):
        assert [found.lower, found.upper] == pytest.approx(np.sort(drawn)[[4, 194]])


def test_a_nearly_flat_line_has_no_upper_limit():
    fit = fit_powell_wetherall(seen(count=exact(EVEN, z=6, fish=2e5)), last_cm=29)
    assert fit.estimate.upper == fit.linf.upper == np.inf
    assert "no upper limit" in fit.verdict.reason


def test_the_registered_estimators():
    inputs = {"lengths": seen(), "linf_cm": LINF, "k_per_yr": K}
    for name in ("length_catch_curve", "powell_wetherall"):
        assert get(name, last_cm=80)(**inputs).value == pytest.approx(Z, rel=0.02)
    assert np.isnan(get("powell_wetherall", draws=0)(**inputs).lower)
    m = get("beyer_1999")([1, 2], length_cm=[25, 50], **inputs)
    assert m.value == pytest.approx(m.diagnostics["m_at_linf"] * np.array([4, 2]))
    assert "assuming F is 0" in m.reason
    assert "leaves no M" in get("beyer_1999", f_per_yr=1)([1], length_cm=[25], **inputs).reason


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit_length_catch_curve(seen(), LINF, 0), "k_per_yr must be"),
        (lambda: fit_length_catch_curve(seen(), LINF, K, first_cm=9, last_cm=3), "rising range"),
        (lambda: fit_beyer(seen(), LINF, K, f_per_yr=-1), "`f_per_yr` must be"),
        (lambda: fit_powell_wetherall(seen(), draws=5), "`draws` must be"),
    ],
)
def test_senseless_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call()
