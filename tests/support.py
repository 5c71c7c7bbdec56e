"""Analytic gathers and a minimal RSF reader and writer, independent of the product's own."""

import functools
import hashlib
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from in_process import called

DT, DX = 0.004, 12.0
END = b"\x0c\x0c\x04"
BIN = str(Path(sys.executable).parent)


def snr(truth, estimate):
    truth = np.asarray(truth, "f8")
    return 10 * np.log10((truth**2).sum() / max(((truth - estimate) ** 2).sum(), 1e-300))


def amplitude(truth, estimate):
    """Halving an input gains decibels too, and this shows it."""
    return float((estimate * truth).sum() / (truth**2).sum())


def ricker(time, frequency):
    phase = (np.pi * frequency * time) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def offsets(traces):
    return DX * (np.arange(traces) - traces // 2)


def hyperbolas(seed, speeds, frequency, shape=(48, 400), count=14):
    rng, time, offset = np.random.default_rng(seed), DT * np.arange(shape[1]), offsets(shape[0])[:, None]
    apexes = rng.uniform(0.1, 0.85, count) * time[-1]
    events = (rng.normal() * ricker(time - np.hypot(t0, offset / rng.uniform(*speeds)), frequency) for t0 in apexes)
    return sum(events).astype("f4")


def node(seed=0, shape=(48, 400)):
    """A P signal and two horizontals that hold unrelated, slower events."""
    signal = hyperbolas(seed, (1600, 3000), 25, shape)
    return signal, *(hyperbolas(seed + k, (400, 900), 15, shape, 40) for k in (100, 200))


def modelled_once(model):
    """For all the processes of one run of the tests, which would otherwise each repeat it."""

    @functools.cache
    @functools.wraps(model)
    def shared(*words, **changes):
        if not (folder := os.environ.get("MODELLED_ONCE")):
            return model(*words, **changes)
        path = Path(folder, hashlib.sha256(repr((model.__name__, words, sorted(changes.items()))).encode()).hexdigest())
        if not path.exists():
            (own := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(model(*words, **changes)))
            own.replace(path)
        return pickle.loads(path.read_bytes())

    return shared


@modelled_once
def carpet(**changes):
    """A small 3-D node from the product's own modelling, as (lines, shots, time) arrays by name. Do not change them."""
    from obnshear.synth.born import BornCarpet
    from obnshear.synth.carpet import Carpet
    from obnshear.synth.settings import ModelSettings

    usual = {"nt": 400, "ns": 32, "nl": 13, "ds": 37.5, "depth": 150.0, "vs": 250.0, "fmax": 45.0}
    settings = ModelSettings(**{**usual, **changes})
    blocks = list((BornCarpet if settings.physics == "born" else Carpet)(settings).lines(0))
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return {name: each.reshape(settings.nl, settings.ns, *each.shape[1:]) for name, each in joined.items()}


@modelled_once
def elastic_cable():
    """One receiver in 37.5 m of water, as (1, shots, time) arrays by name, with its scattered waves raised to 0 dB."""
    from obnshear.synth.modelling import Survey
    from obnshear.synth.settings import ModelSettings

    earth = {"earth": "dipping", "depth": 40.0, "bottom": 1100.0, "vs": 520.0, "q": 10.0, "grain": 12.5, "reach": 500.0}
    survey = Survey(ModelSettings(**earth, scatter=0.2, ds=25.0, ns=64, nt=350, freq=12.0, seed=3))
    cable = {name: each[None].astype("f4") for name, each in next(survey.gathers(["z", "truth", *"pxy"])).items()}
    noise = cable["z"] - cable["truth"]
    cable["z"] = cable["truth"] + noise * np.float32(0.7 * cable["truth"][..., 160:].std() / noise[..., 160:].std())
    return cable | {"sx": survey.offsets, "sy": 0 * survey.offsets}


@modelled_once
def receivers(count, interval, **changes):
    """Nodes over one dipping earth, as (nodes, lines, shots, time) arrays by name."""
    from obnshear.synth.born import BornCarpet
    from obnshear.synth.settings import ModelSettings

    usual = {"physics": "born", "nt": 400, "ns": 64, "nl": 1, "ds": 25.0, "depth": 90.0, "vs": 250.0, "fmax": 40.0}
    settings = ModelSettings(**{**usual, "nr": count, "dr": interval, "roll": False, **changes})
    blocks = [block for model in [BornCarpet(settings)] for node in range(count) for block in model.lines(node)]
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return {name: each.reshape(count, settings.nl, settings.ns, *each.shape[1:]) for name, each in joined.items()}


def small_carpet(**changes):
    """For what holds at any size."""
    return carpet(**{"nt": 250, "ns": 20, "nl": 9, **changes})


def write(path, data, **keys):
    keys = {"d1": DT, "o1": 0, "d2": DX, "o2": offsets(data.shape[-2])[0] if data.ndim > 1 else 0, **keys}
    sizes = {f"n{axis}": size for axis, size in enumerate(data.shape[::-1], 1)}
    words = {**sizes, **keys, "data_format": "native_float", "in": "stdin"}
    text = "".join(f"{key}={value}\n" for key, value in words.items() if value is not None)
    Path(path).write_bytes(text.encode() + END + data.astype("f4").tobytes())


def read_with_keys(path):
    text, _, body = Path(path).read_bytes().partition(END)
    keys = {key: value.strip('"') for key, value in re.findall(r'(\w+)=("[^"]*"|\S*)', text.decode("latin-1"))}
    if keys["in"] != "stdin":
        body = (Path(path).parent / keys["in"]).read_bytes()
    shape = [int(keys.get(f"n{axis}", 1)) for axis in range(9, 0, -1)]
    while len(shape) > 2 and shape[0] == 1:
        shape.pop(0)
    return np.frombuffer(body, "f4").reshape(shape).copy(), keys


def read(path):
    return read_with_keys(path)[0]


def environment(**extra):
    """The installed programs on the path, and no Madagascar or datapath of the user's."""
    kept = {key: value for key, value in os.environ.items() if key not in ("RSFROOT", "PYTHONPATH")}
    return {**kept, "PATH": f"{BIN}:/usr/bin:/bin", "DATAPATH": "./", **extra}


def shell(line, check=True, **extra):
    done = subprocess.run(["bash", "-o", "pipefail", "-c", line], env=environment(**extra), capture_output=True)
    done.stderr = done.stderr.decode(errors="replace")
    assert not (check and done.returncode), done.stderr + done.stdout.decode(errors="replace")[-2000:]
    return done


def refused(line, *words):
    """The command fails with one line that holds each of the words."""
    done = (shell if re.search(r"\||<\(", line) else called)(line, check=False)  # only pipes need processes
    assert done.returncode != 0
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert "internal error" not in done.stderr
    for word in words:
        assert word in done.stderr
    return done


REPOSITORY = Path(__file__).parent.parent
RSFROOT = os.environ.get("RSFROOT", "")
needs_madagascar = pytest.mark.skipif(
    not os.path.exists(f"{RSFROOT}/bin/sfspike"), reason="RSFROOT does not name a Madagascar installation"
)


BOTH_WAYS = [pytest.param({}, id="alone"), pytest.param({"RSFROOT": RSFROOT}, id="madagascar", marks=needs_madagascar)]


def copy_book():
    """The book's sources, without anything built from them."""
    for source in (REPOSITORY / "book").rglob("*"):
        if source.name == "SConstruct" or source.suffix == ".py":
            target = source.relative_to(REPOSITORY)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())


def rocked(node, level=1.0):
    """The leak of a tilted node that rings at 14 and 22 Hz, `level` times as strong as the signal."""
    from scipy.signal import lfilter

    lag = DT * np.arange(50)
    ringing = [0.3 * np.exp(-25 * lag) * np.sin(2 * np.pi * hertz * lag) + 0.6 * (lag == 0) for hertz in (14, 22)]
    leak = lfilter(ringing[0], 1, node["x"]) - lfilter(ringing[1], 1, node["y"])
    return (level * leak * gained(node["truth"]).std() / gained(leak).std()).astype("f4")


def gained(data):
    return data * np.arange(data.shape[-1])
