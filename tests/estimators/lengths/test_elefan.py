from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from made_up_growth import from_cohorts, peer_values, real_lengths

from estimators import Status, fit_elefan
from estimators.lengths.elefan_kernel import restructure
from opmodel.lengths.records import LengthFrequencies

TRUE_CURVE = {"linf_cm": 40, "k_per_yr": 0.6, "anchor": 0.9}


def steps(first, last, by):
    return np.arange(first, last + by / 2, by)


def plain_esp(fit, flagging=True):
    """The score of a fit's curve, read off its cohorts one peak at a time."""
    total, edges = 0.0, fit.lengths.edges_cm
    for score, lengths in zip(fit.restructured, fit.cohorts(fit.lengths.time).T, strict=True):
        inside = lengths[(lengths >= edges[0]) & (lengths < edges[-1])]
        hits = np.searchsorted(edges, inside, side="right") - 1
        if not flagging:
            total += score[np.unique(hits)].sum()
            continue
        total += np.minimum(score[hits], 0).sum()
        for run in np.split(np.arange(len(score)), np.flatnonzero(score <= 0)):
            peak = run[score[run] > 0]
            own = hits[np.isin(hits, peak)]
            total += score[peak].max() if len(own) > 1 else score[own].sum()
    return total


def test_restructuring_and_scores_match_tropfishr(reference):
    peer = peer_values(reference, "elefan")
    data = {name: real_lengths(reference, name) for name in ("alba", "alba_last4", "synlfq4")}
    np.testing.assert_allclose(data["alba"].time, peer["alba_decimal_dates"], atol=1e-8)
    for case in peer["restructured"]:
        fit = fit_elefan(data[case["data"]], window=case["MA"], **TRUE_CURVE)
        if not case["addl_sqrt"]:
            assert fit.asp == pytest.approx(case["ASP"], abs=1e-9)
        if "R" in case:
            np.testing.assert_allclose(fit.restructured, case["R"], atol=1e-9)
    for case in peer["scores_at_fixed_parameters"]:
        fit = fit_elefan(
            data[case["data"]],
            **{"linf_cm": case["Linf"], "k_per_yr": case["K"], "anchor": case["t_anchor"]},
            **{"amplitude": case["C"], "fastest_at": case["ts"], "window": case["MA"]},
            damp_small_counts=case["addl_sqrt"],
            flagging=case["flagging_out"],
            max_age_yr=case["agemax"] if case["agemax_given"] else None,
        )
        right = case.get("ours_without_the_bugs", case)
        expected = [right["ESP"], right["ASP"], right["Rn"], case["agemax"]]
        assert [fit.esp, fit.asp, fit.score, fit.max_age_yr] == pytest.approx(expected, abs=1e-9)


def test_the_peers_damped_scores_are_ours_with_its_counts_out_of_step(reference):
    alba = real_lengths(reference, "alba")
    for case in peer_values(reference, "elefan")["restructured"]:
        if case["addl_sqrt"]:
            total = 0
            for count in alba.count:
                shifted = np.roll(count, np.flatnonzero(count)[0])
                with np.errstate(divide="ignore"):
                    score = restructure(count, case["MA"]).clip(0) / np.sqrt(1 + 2 / shifted)
                total += sum(r.max(initial=0) for r in np.split(score, np.flatnonzero(score == 0)))
            assert total == pytest.approx(case["ASP"], abs=1e-9)


def test_scans_match_the_peers_grids_and_beat_its_searches(reference):
    peer = peer_values(reference, "elefan")
    alba, synthetic = (real_lengths(reference, name) for name in ("alba", "synlfq4"))
    seasonal = {"window": 11, "amplitude": 0.75, "fastest_at": 0.5}
    seasonal |= {"linf_cm": steps(70, 90, 2), "k_per_yr": steps(0.3, 0.7, 0.05)}
    plain = {"linf_cm": steps(8, 16, 0.5), "k_per_yr": steps(0.2, 3, 0.1)}
    grids = [(alba, plain, steps(0.025, 0.975, 0.05)), (synthetic, seasonal, steps(0.05, 1, 0.1))]
    for (data, grid, anchors), case in zip(grids, peer["full_grids"], strict=True):
        fit = fit_elefan(data, anchor=anchors[anchors < 1], **grid)
        assert fit.grid.points == case["evaluations"]
        best = (*case["best"][0].values(), case["best_ESP"])
        assert (fit.linf_cm, fit.k_per_yr, fit.anchor, fit.esp) == pytest.approx(best, abs=1e-9)
        each = [fit_elefan(data, anchor=one, **grid).surface for one in fit.grid.anchor]
        assert np.log10(10 * np.array(each)).sum() * fit.asp == pytest.approx(case["sum_ESP"])

    fine, searches = steps(0.0005, 0.9995, 0.001), peer["peer_searches"]
    k = np.geomspace(0.1, 2, 20)
    fit = fit_elefan(alba, linf_cm=np.linspace(10, 20, 10), k_per_yr=k, anchor=fine)
    case = peer["ours_anchor_scan"]
    best = [case[name] for name in ("Linf", "K", "t_anchor", "best_Rn")]
    assert [fit.linf_cm, fit.k_per_yr, fit.anchor, fit.score] == pytest.approx(best, abs=1e-9)
    gain = fit.surface.T.round(3) - searches["optimise"]["score_by_K_then_Linf"]
    assert (gain > 1e-9).sum() == case["cells_where_peer_is_lower"]
    assert fit.score > max(searches[name]["Rn_max"] for name in ("optimise", "cross", "cross_max"))
    beaten = searches["optimise_synlfq4"]["Rn_at_returned_par"]
    assert fit_elefan(synthetic, anchor=fine, **seasonal).score >= beaten - 1e-9


def test_the_near_best_range_on_alba(reference):
    case = peer_values(reference, "elefan")["ours_best_found"]
    grid = {"linf_cm": steps(8, 16, 0.05), "k_per_yr": steps(0.2, 3, 0.02)}
    fit = fit_elefan(real_lengths(reference, "alba"), anchor=steps(0.005, 0.995, 0.01), **grid)
    assert fit.esp == pytest.approx(case["best_ESP"], abs=1e-9)
    assert fit.k_range == pytest.approx(case["K_range_within_5_percent_of_best_Rn"])
    assert fit.linf_range == pytest.approx(case["Linf_range_within_5_percent_of_best_Rn"])
    assert "K is poorly known: 0.78 and 2.96" in fit.verdict.reason


@given(
    count=arrays(float, (3, 12), elements=st.integers(0, 30), fill=st.nothing()),
    curve=st.tuples(st.floats(4, 25), st.floats(0.05, 4), st.floats(0.01, 0.99)),
    season=st.tuples(st.floats(0, 1), st.floats(0, 1)),
    flagging=st.booleans(),
)
def test_the_kernel_scores_the_cohorts_that_are_drawn(count, curve, season, flagging):
    count[:, 4:7] = 1, 40, 1
    times = [1.123456, 1.654321, 3.31313]
    lengths = LengthFrequencies(edges_cm=np.pi + np.arange(13), count=count, time=times)
    names = ("linf_cm", "k_per_yr", "anchor", "amplitude", "fastest_at")
    fit = fit_elefan(lengths, flagging=flagging, **dict(zip(names, curve + season, strict=True)))
    assert fit.esp == pytest.approx(plain_esp(fit, flagging), abs=1e-9)
    assert fit.score <= 1 + 1e-12 or not flagging


def test_restructuring_by_hand():
    # These are the counts over their means in threes. The last peak is halved for the zero past
    # it, and the trough before it is halved too.
    ratio = np.array([1, 12 / 7, 3 / 8, 9 / 4])
    raw = (ratio / ratio.mean() - 1) * [1, 1, 0.5, 0.5]
    expected = np.where(raw < 0, raw * raw[raw > 0].sum() / -raw[raw < 0].sum(), raw)
    np.testing.assert_allclose(restructure(np.array([0, 2.0, 4, 1, 3, 0]), 3), [0, *expected, 0])


def test_a_peak_in_the_very_first_bin_is_like_any_other():
    count = np.array([[30, 20, 3, 2, 9, 20, 9, 2, 3, 8, 3, 1]])
    slow = {"linf_cm": 25, "k_per_yr": 0.04, "anchor": 0.9}
    first = fit_elefan(LengthFrequencies(edges_cm=range(4, 17), count=count, time=[0.5]), **slow)
    padded = LengthFrequencies(
        edges_cm=range(2, 17), count=np.pad(count, ((0, 0), (2, 0))), time=0.5
    )
    assert first.restructured[0, 0] > 0
    assert first.esp == pytest.approx(fit_elefan(padded, **slow).esp)
    assert first.esp == pytest.approx(plain_esp(first))
    assert first.verdict.status == Status.OUT_OF_RANGE


def test_each_peak_is_damped_by_its_own_count():
    count = np.array([0, 0, 0, 2.0, 9, 2, 1, 4, 1])
    plain, damped = restructure(count), restructure(count, damp_small_counts=True)
    assert damped[[4, 7]] == pytest.approx(plain[[4, 7]] / np.sqrt([1 + 2 / 9, 1 + 2 / 4]))
    assert damped[plain <= 0] == pytest.approx(plain[plain <= 0])


def test_samples_of_one_date_count_once():
    whole = from_cohorts(1)
    part = whole.count // 3
    split = replace(whole, count=np.vstack([part, whole.count - part]), time=[*whole.time] * 2)
    assert fit_elefan(split, **TRUE_CURVE).esp == fit_elefan(whole, **TRUE_CURVE).esp


def test_nothing_is_rounded_and_ties_go_to_the_lowest():
    lengths, nearly = from_cohorts(), np.array([3e-7, 1e-7, 2e-7])
    fit = fit_elefan(lengths, linf_cm=40 + nearly, k_per_yr=0.6012 + nearly, anchor=0.9 + nearly)
    assert (fit.linf_cm, fit.k_per_yr, fit.anchor) == (40 + 1e-7, 0.6012 + 1e-7, 0.9 + 1e-7)
    # One bin is made better by so little that the scores agree to three decimals.
    one = LengthFrequencies(edges_cm=range(11), count=[1, 1, 5, 50, 5, 5, 50.01, 5, 1, 1], time=0.5)
    fit = fit_elefan(one, linf_cm=[3.5, 6.5], k_per_yr=20, anchor=0)
    assert 0 < np.ptp(fit.surface) < 1e-4
    assert fit.linf_cm == 6.5


def test_the_default_grid_finds_clear_growth():
    fit = fit_elefan(from_cohorts(1, fish=3000))
    assert (fit.linf_cm, fit.k_per_yr) == pytest.approx((40, 0.6), rel=0.1)
    assert fit.verdict == (Status.OK, "")
    assert fit.surface.shape == (len(fit.grid.linf_cm), len(fit.grid.k_per_yr))


def test_a_seasonal_scan_finds_the_season(reference):
    grid = {"linf_cm": steps(70, 90, 2), "k_per_yr": steps(0.3, 0.7, 0.05)}
    fit = fit_elefan(real_lengths(reference, "synlfq4"), seasonal=True, window=11, **grid)
    assert (fit.amplitude, fit.fastest_at) == (0.75, 0.5)


def test_doubts_are_cautions():
    lengths = from_cohorts(1, fish=3000)
    single = LengthFrequencies(edges_cm=lengths.edges_cm, count=lengths.count[0])
    for data, options, words in [
        (lengths, {"linf_cm": 40, "k_per_yr": [0.4, 0.5, 0.6]}, "best K is the greatest"),
        (lengths, {"linf_cm": [40, 45], "k_per_yr": 0.6}, "best Linf is the least"),
        (lengths, {"linf_cm": 25}, "over 1.2 times Linf (25 cm), up to the bin from"),
        (single, {}, "there is one sample"),
        (from_cohorts(1, sd=3), {}, "mostly chance"),
        (from_cohorts(1, k=1.1, sd=2), {}, "K depends on the window: with 11 bins"),
        (from_cohorts(1, sd=2), TRUE_CURVE, "under half of the score"),
        (replace(lengths, cautions=("a guess",)), TRUE_CURVE, "a guess"),
    ]:
        verdict = fit_elefan(data, **options).verdict
        assert verdict.status == Status.CAUTION
        assert words in verdict.reason
    widened = fit_elefan(from_cohorts(1, sd=2), window="auto", **TRUE_CURVE)
    assert widened.window > 5
    assert "chance" not in widened.verdict.reason


def test_open_end_bins_are_left_out():
    lengths = from_cohorts(1, cut=8)
    count = np.pad(lengths.count, ((0, 0), (1, 1)), constant_values=2)
    opened = replace(lengths, edges_cm=[0, *lengths.edges_cm, np.inf], count=count)
    fit = fit_elefan(opened, **TRUE_CURVE)
    assert fit.esp == fit_elefan(lengths, **TRUE_CURVE).esp
    assert "left out the 24 fish in open end bins" in fit.verdict.reason


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"edges_cm": [*range(20), *np.arange(20.5, 51)]}, {}, "from 19 to 20.5 cm is not 1 cm"),
        ({"count": np.eye(6, 50)}, {}, "no sample has a peak"),
        ({"count": np.arange(50), "time": None}, {"seasonal": True}, "needs samples with dates"),
        ({}, {"window": 4}, "odd number"),
        ({}, {"k_per_yr": [0.2, np.nan]}, "k_per_yr must be a number above 0, not nan"),
        ({}, {"amplitude": 1.5}, "amplitude must be a number from 0 to 1"),
        ({}, {"linf_cm": []}, "at least one value"),
        ({}, {"k_per_yr": 1e-9}, "past the limit"),
        ({}, dict.fromkeys(TRUE_CURVE, np.linspace(0.1, 1, 1000)), "points in ELEFAN's grid"),
        ({}, dict.fromkeys(TRUE_CURVE, np.linspace(0.01, 0.02, 300)), "times cohorts"),
    ],
)
def test_what_cannot_be_scanned_is_refused(changes, options, words):
    with pytest.raises(ValueError, match=words):
        fit_elefan(replace(from_cohorts(1), **changes), **options)
