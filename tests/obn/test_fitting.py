import numpy as np
import pytest

from obnshear.obn.estimate.fitting import fit

X = np.linspace(0, 1, 12)
VAGUE = {"intercept": (0.0, 1e3), "slope": (0.0, 1e3)}


def line_through(y, priors=VAGUE):
    return fit(lambda each: [each["intercept"] + each["slope"] * X - y], {"intercept": 0.0, "slope": 5.0}, priors, 0.1)


def test_a_line_and_its_standard_errors():
    found, columns = line_through(2 + 3 * X), np.stack([X**0, X], 1)
    assert list(found.values.values()) == pytest.approx([2, 3], abs=1e-5)
    assert list(found.errors.values()) == pytest.approx(
        0.1 * np.linalg.inv(columns.T @ columns).diagonal() ** 0.5, 1e-4
    )


def test_a_wild_pick_counts_for_little():
    y = 2 + 3 * X + 20 * (X == 1)
    assert line_through(y).values["slope"] == pytest.approx(3, abs=0.2) and np.polyfit(X, y, 1)[0] > 10


def test_values_without_a_prior_stay():
    assert line_through(2 + 5 * X, {"intercept": (0.0, 1e3)}).values == pytest.approx({"intercept": 2, "slope": 5})
    assert line_through(2 + 3 * X, {}).values == {"intercept": 0, "slope": 5}


@pytest.mark.parametrize("start", [-50.0, -50 + 1e-13, 0.0, 50.0])
def test_no_start_is_stuck(start):
    found = fit(lambda each: [np.full(12, each["shift"] + 60)], {"shift": start}, {"shift": (0.0, 50.0)}, 0.01)
    assert found.values["shift"] == pytest.approx(-60, abs=0.1)
