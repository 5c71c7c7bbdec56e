import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open
from safetensors.numpy import save_file
from support import DT

from obnshear import Model, ObnshearError, apply_model

# Format 1, written out in full: a two-layer DnCNN that calls half of the positive part of its input noise.
TAP = np.pad(np.ones((1, 1, 1, 1), "f4"), [(0, 0), (0, 0), (1, 1), (1, 1)])
WEIGHTS = {"layers.0.weight": TAP, "layers.0.bias": np.zeros(1, "f4"), "layers.2.weight": TAP / 2}
METADATA = {
    "format": "obnshear-model",
    "format_version": "1",
    "program": "sfhpas",
    "architecture": json.dumps({"depth": 2, "kind": "dncnn", "width": 1}),
    "scaling": json.dumps({"balance": 0.0, "dt": 0.004, "step": 1}),
    "sha256": "bd9e0c34caa7d4235c3ce764e92d01f5b8ae0204ffdcc5524e902e65a73994af",
}
DATA = np.random.default_rng(0).normal(size=(5, 30))


@pytest.fixture(autouse=True)
def format_one(in_scratch_folder):
    save_file(WEIGHTS, "a.model", METADATA)


def test_format_one_loads_and_is_what_is_written():
    model = Model.load("a.model")
    assert np.allclose(apply_model(model, DATA, dt=DT).noise, DATA.clip(0) / 2, atol=0.02)
    model.save("b.model")
    assert safe_open("b.model", "numpy").metadata() == METADATA


@pytest.mark.parametrize(
    "spoil",
    [
        lambda raw: raw[:-9],
        lambda raw: raw[:-9] + b"x" * 9,
        lambda raw: raw.replace(b"0.004", b"0.002"),
        lambda raw: b"",
    ],
)
def test_damage_is_found(spoil):
    Path("a.model").write_bytes(spoil(Path("a.model").read_bytes()))
    with pytest.raises(ObnshearError, match="damaged"):
        Model.load("a.model")


def test_other_files():
    Path("pickle.model").write_bytes(pickle.dumps(WEIGHTS))
    save_file(WEIGHTS, "plain.model")
    save_file(WEIGHTS, "newer.model", {**METADATA, "format_version": "2"})
    causes = {"pickle": "not a model", "plain": "not an obnshear", "newer": "format 2", "none": "No such file"}
    for name, cause in causes.items():
        with pytest.raises(ObnshearError, match=cause):
            Model.load(f"{name}.model")


def test_weights_that_do_not_fit():
    model = replace(Model.load("a.model"), architecture={"kind": "dncnn", "width": 10**6, "depth": 3})
    with pytest.raises(ObnshearError, match="do not fit"):
        apply_model(model, DATA, dt=DT)
