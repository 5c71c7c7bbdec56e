"""Ways in which a stretch of a node's shots may go wrong."""

import numpy as np

WAYS = "delay", "sign", "gain", "rotation", "silence", "foreign"


def spoilt(node, shots, way, names, rng):
    """A copy of the node, with that (lines, shots) mask spoilt on the components with these names."""
    node = {name: np.array(each) for name, each in node.items()}
    delay, gain = rng.choice([-1, 1]) * rng.integers(4, 12), rng.uniform(2.5, 8) ** rng.choice([-1, 1])
    if way == "rotation":
        turned = (node["x"][shots] + 1j * node["y"][shots]) * np.exp(1j * np.radians(rng.uniform(45, 315)))
        node["x"][shots], node["y"][shots] = turned.real, turned.imag
        return node
    for name in names:
        traces, noise = node[name][shots], node[name].std() * rng.standard_normal(node[name][shots].shape)
        changed = {"delay": np.roll(traces, delay, -1), "sign": -traces, "gain": gain * traces}
        node[name][shots] = (changed | {"silence": 0.01 * noise, "foreign": traces + 3 * noise})[way]
    return node


def random_stretch(shape, rng):
    """From a twentieth to a third of the shots, in the order of shooting."""
    total = shape[0] * shape[1]
    count = rng.integers(total // 20, total // 3)
    first = rng.integers(total - count)
    return ((np.arange(total) >= first) & (np.arange(total) < first + count)).reshape(shape)


def named(record, shape):
    shots = np.zeros(shape, bool)
    for line, first, last in (each for misfit in record.get("misfits", ()) for each in misfit.get("shots", ())):
        shots[line - 1, first - 1 : last] = True
    return shots
