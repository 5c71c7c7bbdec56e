"""Displays across receivers hold one shot, one offset, or each receiver's stack."""

import numpy as np
import pytest
from in_process import run
from pictures import drawn
from support import DT, ricker, write

from obnshear.qc.receiverline import near_stack, receiver_line

TIME, SHOTS, RECEIVERS = DT * np.arange(300), 25.0 * np.arange(40), 200 + 50.0 * np.arange(6)
OFFSETS = SHOTS - RECEIVERS[:, None]


def cable():
    """Each trace holds its shot's number, and then its offset."""
    data = np.zeros((6, 40, 300))
    data[..., 0], data[..., 1], data[..., 2] = np.arange(40), OFFSETS, np.arange(6)[:, None]
    return data


def first_panel(line):
    axes = drawn(line, "z.rsf").axes[0]
    return axes.images[0].get_array(), axes.get_xlabel()


@pytest.mark.slow
def test_one_shot_or_one_offset():
    write("z.rsf", cable(), label2='"Distance along the line"')
    write("h.rsf", OFFSETS[:, None])
    shown, label = first_panel("sfobnplot across=3 offset=h.rsf")
    assert shown[1].tolist() == [-150] * 6 and "Offset -150 m" in label
    assert "give offset=" in run("sfobnplot across=3 dpi=20", "z.rsf", "a.png")

    for name, data in {"z": cable(), "sx": OFFSETS[..., None], "sy": 0 * OFFSETS[..., None]}.items():
        write(f"{name}.rsf", data[:, None])
    shown, label = first_panel("sfobnplot sx=sx.rsf sy=sy.rsf view=shot node=2 across=21")
    assert shown[0].tolist() == [20] * 6 and shown[2].tolist() == list(range(6)) and "Shot 250 m from node 2" in label
    write("z.rsf", ricker(TIME - np.hypot(0.6, OFFSETS / 1700)[:, None, :, None], 20))
    stack, beside = drawn("sfobnplot sx=sx.rsf sy=sy.rsf view=stack p=z.rsf", "z.rsf").axes[:2]
    assert stack.images[0].get_array().argmax(0).tolist() == [150] * 6 and beside.get_title() == "P, scaled"


@pytest.mark.parametrize("speed", [1550, 1800, 2100])
def test_a_reflection_survives_the_stack_and_noise_does_not(speed):
    signal = ricker(TIME - np.hypot(0.9, OFFSETS[:1] / speed)[..., None], 20)
    noise = np.random.default_rng(0).normal(size=signal.shape)
    stacks = near_stack([signal, noise], OFFSETS[:1], np.ones((1, 40), bool), TIME)
    assert stacks[0, 225] > 0.85 and stacks[1, 100:].std() < 0.3


@pytest.mark.parametrize("bearing", [0, 35, 90, 160])
@pytest.mark.parametrize("between", [50, 300])
def test_a_receivers_line_is_found_at_any_bearing(bearing, between):
    grid = 50.0 * np.arange(30) + 1j * (between + 10) * np.arange(5)[:, None]
    jitter = np.random.default_rng(0).normal(0, 1.5, (150, 2)) @ [1, 1j]
    row, along = receiver_line(grid.ravel() * np.exp(1j * np.radians(bearing)) + jitter + 5e5, 67)
    assert sorted(row) == list(range(60, 90)) and np.diff(along) == pytest.approx(50, abs=10)
