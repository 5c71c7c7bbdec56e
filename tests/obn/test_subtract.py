import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.signal import lfilter
from support import DT, amplitude, node, offsets, ricker, snr

from obnshear import ObnshearError, ObnshearWarning, SubtractSettings, subtract
from obnshear.nets.training import History
from obnshear.obn.noise.baselines.unet import _LeakNet

SIGNAL, X, Y = node()


def cleaned(z, x=X, y=Y, **settings):
    return subtract(z, dt=DT, x=x, y=y, settings=SubtractSettings(**settings)).signal


@pytest.mark.slow
def test_steady_mix():
    """A few events that overlap are correlated by chance, so a single draw may give anything from 30 to 75 dB."""
    scores, plain = [], []
    for signal, x, y in map(node, range(8)):
        z, columns = signal + x - 0.5 * y, np.stack([x.ravel(), y.ravel()], 1)
        scores.append(snr(signal, cleaned(z, x, y)))
        plain.append(snr(signal, z - (columns @ np.linalg.lstsq(columns, z.ravel(), rcond=None)[0]).reshape(z.shape)))
    assert min(scores) > 27 and np.median(scores) > max(45, np.median(plain) + 12)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_steady_mix_where_shear_outlasts_the_signal(seed):
    signal, x, y = node(seed)
    signal = signal * np.clip((220 - np.arange(400)) / 20, 0, 1)
    assert snr(signal, cleaned(signal + x - 0.5 * y, x, y)) > 50


def test_one_horizontal_is_enough():
    assert snr(SIGNAL, cleaned(SIGNAL + Y, x=None)) > 40


def test_a_horizontal_that_does_not_leak_does_little_harm():
    assert snr(SIGNAL, cleaned(SIGNAL + Y)) > 28


def test_resonance_needs_and_gets_a_long_filter():
    time = DT * np.arange(50)
    leak = lfilter(0.3 * np.exp(-15 * time) * np.sin(2 * np.pi * 14 * time), 1, X)
    assert snr(SIGNAL, cleaned(SIGNAL + leak)) > 28
    assert snr(SIGNAL, cleaned(SIGNAL + leak, length=0.01)) < 20


@pytest.mark.slow
def test_the_filter_is_causal_unless_the_data_prove_otherwise():
    first = np.arange(400) >= 150
    echo = 0.5 * np.roll(SIGNAL * first, 20, 1)  # scattered shear follows the signal, and so could predict it
    x = X * first + echo
    result = cleaned(SIGNAL * first + x + 1e-6, x, None)
    assert abs(result[:, 110:140]).max() < 1e-3 and snr(SIGNAL * first, result) > 30
    early = [snr(s[:, :380], cleaned(s + np.roll(x, -20, 1), x, None)[:, :380]) for s, x, _ in map(node, range(5))]
    assert min(early) > 15 and np.median(early) > 28


@pytest.mark.slow
def test_drifting_leak():
    signal, x, y = node(shape=(64, 800))
    across, along = np.meshgrid(np.linspace(0, 1, 64), np.linspace(0, 1, 800), indexing="ij")
    result = subtract(signal + (np.sin(4 * across + 2 * along) * x + along * y) / 2, dt=DT, x=x, y=y)
    assert snr(signal, result.signal) > 27 and "varying" in result.report
    assert result.curve[1, -1] < -5


def test_p_energy_on_the_horizontals_is_not_taken_for_leakage():
    assert snr(SIGNAL, cleaned(SIGNAL, x=X + SIGNAL * offsets(48)[:, None] / 600)) > 40


def test_a_filter_that_predicts_more_than_all_of_z_is_not_applied(monkeypatch):
    monkeypatch.setattr("obnshear.obn.noise.leakage.filters.LeakFilter.apply", lambda _, data, *__: 1.2 * data[0])
    with pytest.warns(ObnshearWarning, match="144% of Z's energy"):
        assert np.array_equal(cleaned(SIGNAL + X), SIGNAL + X)


def test_leak_from_before_the_record_is_attenuated():
    signal, x, _ = node(shape=(48, 600))
    x = x + np.roll(x, 300, 1)
    leak, early = np.roll(x, 8, 1)[:, 200:], ricker(DT * (np.arange(400) - 4), 25)
    # Without an event in the first samples, a mute would be the best answer.
    signal = signal[:, 200:] + 0.5 * early * leak[:, :8].std() / early[:8].std()
    truth, result = signal[:, :8], cleaned(signal + leak, x=x[:, 200:], y=None)[:, :8]
    assert snr(truth, result) > snr(truth, truth + leak[:, :8]) + 6.5 and amplitude(truth, result) > 0.2


def test_least_squares_in_one_window_is_lstsq():
    z = SIGNAL + X - 0.5 * np.roll(Y, 1, 1)
    columns = np.stack([np.pad(h, ((0, 0), (1, 1)))[:, k : k + 400].ravel() for h in (X, Y) for k in range(3)], 1)
    expected = z - (columns @ np.linalg.lstsq(columns.astype("f8"), z.ravel(), rcond=None)[0]).reshape(z.shape)
    assert snr(expected, cleaned(z, method="ls", length=2 * DT, window1=9, eps=1e-12)) > 80


def test_filters_can_span_traces():
    z = SIGNAL + np.pad(X, ((1, 0), (0, 0)))[:-1]
    assert snr(SIGNAL, cleaned(z, method="ls", length=0, taps2=3)) > 15 > snr(SIGNAL, cleaned(z, method="ls", length=0))


def test_l1_ignores_strong_sparse_signal():
    signal = 20 * SIGNAL * (abs(SIGNAL) > 0.8)
    l1, l2 = (snr(signal, cleaned(signal + X, method=method)) for method in ("irls", "ls"))
    assert l1 > max(l2, snr(signal, signal + X)) + 15


@pytest.mark.slow
def test_unet_removes_the_stronger_leak_first():
    result = subtract(SIGNAL + 0.3 * X + Y, dt=DT, x=X, y=Y, settings=SubtractSettings(method="unet", niter=150))
    assert "y then x" in result.report
    assert snr(SIGNAL, result.signal) > snr(SIGNAL, SIGNAL + 0.3 * X + Y) + 10


@pytest.mark.slow
def test_unet_leaves_clean_data():
    assert np.array_equal(cleaned(SIGNAL, method="unet", niter=30), SIGNAL)


@pytest.mark.slow
def test_unet_does_not_memorise_the_signal_of_a_small_gather():
    signal, x, _ = node(shape=(24, 200))
    result = cleaned(signal + x, x, None, method="unet", niter=300)
    assert (result * signal).sum() / (signal**2).sum() > 0.9 and snr(signal, result) > snr(signal, signal + x) + 10


@pytest.mark.parametrize("share,kept", [(0.1, 1.0), (0.3, 0.7)])
def test_a_faint_prediction_is_subtracted_only_if_its_gain_proves_it(share, kept, monkeypatch):
    """A tenth of what is left gains 0.9 dB, and three tenths 3.1 dB."""

    def take_a_share(net, target, schedule):
        net.leak = share * target
        return History(np.zeros((2, 1)), 1, 1)

    monkeypatch.setattr(_LeakNet, "fit", take_a_share)
    result = cleaned(SIGNAL + X, y=None, method="unet")
    assert amplitude(SIGNAL, result) == pytest.approx(kept, abs=0.03)


def test_unet_removes_a_ringing_leak():
    time = DT * np.arange(50)
    leak = lfilter(0.3 * np.exp(-15 * time) * np.sin(2 * np.pi * 14 * time), 1, X)
    assert snr(SIGNAL, cleaned(SIGNAL + leak, y=None, method="unet", niter=30)) > snr(SIGNAL, SIGNAL + leak) + 15


@pytest.mark.slow
def test_published_recipe_runs_every_step_and_learns():
    settings = SubtractSettings(method="unet", recipe="published", niter=50, width=4, lr=0.01)
    result = subtract(SIGNAL + 4 * X, dt=DT, x=X, settings=settings)
    assert result.curve.shape == (2, 50) and snr(SIGNAL, result.signal) > snr(SIGNAL, SIGNAL + 4 * X) + 5
    assert amplitude(SIGNAL, result.signal) > 0.8  # zeros would gain 20 dB


@pytest.mark.parametrize("scale", [2.0**-90, 2.0**90])
@pytest.mark.slow
def test_any_amplitude_scale(scale):
    result = cleaned((SIGNAL + X) * scale, x=X / scale).astype("f8") / scale
    assert snr(cleaned(SIGNAL + X), result) > 80 and snr(SIGNAL, result) > 30


@given(st.integers(1, 30), st.integers(1, 70), st.sampled_from(["auto", "ls", "irls"]))
@example(13, 53, "auto")
@example(13, 53, "ls")
@example(13, 53, "irls")
def test_any_size_keeps_its_mute_and_loses_its_leak(traces, samples, method):
    z, x = np.random.default_rng(0).normal(size=(2, traces, samples))
    z[0, : samples // 2] = 0
    result = subtract(z + x * (z != 0), dt=DT, x=x, settings=SubtractSettings(method=method))
    assert not result.signal[0, : samples // 2].any()
    if traces >= 10 and samples >= 40:
        assert snr(z, result.signal) > 8


@pytest.mark.parametrize("recipe", ["protected", "published"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 90), (5, 7)])
def test_unet_on_tiny_gathers(shape, recipe):
    z, x = np.random.default_rng(0).normal(size=(2, *shape))
    result = cleaned(z, x, None, method="unet", recipe=recipe, niter=2, width=2)
    # X is unrelated to Z, and only the published recipe subtracts whatever its network gives.
    assert np.isfinite(result).all() and result.all() and np.allclose(result, z) == (recipe == "protected")


def test_gathers_are_independent():
    z = np.stack([SIGNAL + Y, SIGNAL + X])
    result = cleaned(z, np.stack([X, X]), np.stack([Y, Y]))
    assert np.array_equal(result[1], cleaned(z[1])) and snr(SIGNAL, result[1]) > 30


@pytest.mark.parametrize(
    "change,word",
    [({"x": X[1:]}, "x has shape"), ({"x": X * np.nan}, "x: NaN"), ({"dt": 0}, "dt=0"), ({"x": None}, "none of x=")],
)
def test_bad_arrays(change, word):
    with pytest.raises(ObnshearError, match=word):
        subtract(SIGNAL, **{"dt": DT, "x": X, **change})
