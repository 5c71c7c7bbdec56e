"""What each piece of evidence decides, on both sides of its threshold."""

import numpy as np
import pytest

from obnshear.obn import policy


@pytest.mark.parametrize(
    "decibels,apex,trust", [(0.3, 0.5, 0), (0.75, 0.5, 0.5), (1, 0.5, 1), (1.3, 0.1, 0), (1.7, 0.9, 0.5), (3, 0, 1)]
)
def test_a_leak_on_a_one_sided_line_needs_more_proof(decibels, apex, trust):
    assert policy.leak_trust(decibels, apex) == pytest.approx(trust)


@pytest.mark.parametrize("in_pairs,in_z,trust", [(5, 1, 1), (0, 1, 1), (0.3, 0.3, 0), (5, 0.02, 0.5), (5, -0.1, 0)])
def test_a_nodes_leak_filter_must_lower_z_itself(in_pairs, in_z, trust):
    assert policy.paired_leak_trust(in_pairs, in_z) == pytest.approx(trust)


@pytest.mark.parametrize("found,share", [(0, 0), (0.003, 0), (0.006, 0.75), (0.3, 0.9999)])
def test_the_mask_is_shrunk_by_its_own_error(found, share):
    assert policy.mask(found, 0.003).scale == pytest.approx(share)


@pytest.mark.parametrize("error,is_flagged,times", [(0, False, 1), (0.1, False, 1.36), (2, False, 5), (0, True, 5)])
def test_a_doubtful_gain_widens_the_signal(error, is_flagged, times):
    assert policy.signal_doubt(error, is_flagged) == pytest.approx(times)


@pytest.mark.parametrize(
    "fit,agreement,share",
    [(20, 0.9, 0.99), (3, 0.7, 0.5), (-1, 0.9, 0), (9, 0.2, 0), (20, 0.2, 0.99), (10, 0.375, 0.45)],
)
def test_the_filter_needs_noise_and_the_mask_unless_cross_ghosting_holds(fit, agreement, share):
    assert policy.scattering(fit, agreement, 1, 1).scale == pytest.approx(share, abs=0.01)
    assert not policy.scattering(fit, 0.19, 0.01, 0).scale
    assert not policy.scattering(min(fit, 9), agreement, 0.01, 0).scale


@pytest.mark.parametrize(
    "tilt,error,slope,turned", [(2.5, 0.2, 0, 0), (2.7, 0.2, 0, 1), (4, 0.2, 1.5, 0), (12, 4, 0, 0), (0.5, 0, 0, 1)]
)
def test_a_tilt_is_applied_if_it_is_given_or_nothing_else_explains_it(tilt, error, slope, turned):
    assert policy.levelling(tilt, error, slope).scale == pytest.approx(turned, abs=0.01)


@pytest.mark.parametrize("error,words", [(0.3, ""), (0.4, "only to 40%")])
def test_a_gain_may_be_too_rough(error, words):
    assert words in policy.calibration_doubt(error) and bool(policy.calibration_doubt(error)) == bool(words)


@pytest.mark.parametrize("contrast,is_possible", [(0.6, True), (0.05, False), (2, False), (-0.6, False)])
def test_a_calibration_must_suit_a_seabed(contrast, is_possible):
    assert ("no seabed" in policy.seabed_doubt(contrast)) != is_possible


@pytest.mark.parametrize(
    "along,across,with_p,without_p",
    [
        ((-200, 200), (-100, 0, 100), True, True),
        ((50, 200), (50, 100, 150), True, False),
        ((-200, 200), (20,), True, False),
        ((-200, 200), (150,), False, False),
        ((20, 200), (0,), False, False),
    ],
    ids=["all round", "a quadrant", "a line overhead", "a line aside", "half a line"],
)
def test_which_spreads_show_a_tilt(along, across, with_p, without_p):
    shots = np.stack(np.meshgrid(np.linspace(*along, 17), across), -1).reshape(-1, 2)
    assert [policy.shows_orientation(shots, 200, has_p) for has_p in (True, False)] == [with_p, without_p]


@pytest.mark.parametrize(
    "late,depth,passes",
    [([1, -2, np.nan], 200, True), ([1, np.nan, np.nan], 200, False), ([7, -8, 1], 200, False), ([1, 1], 2e4, False)],
)
def test_half_of_the_held_out_picks_must_fit_a_possible_sea(late, depth, passes):
    assert policy.HeldOut(1e-3 * np.array(late), {"water_depth": depth}).passes == passes
