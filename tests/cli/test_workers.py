import os

import pytest

from obnshear.cli import workers


@pytest.mark.parametrize(
    "load,given,spins",
    [
        ("0.1 0.2 0.3 1/116 2294", {}, "15000"),
        ("0.1 0.2 0.3 12/116 2294", {}, "1000"),
        (None, {}, "1000"),
        ("0.1 0.2 0.3 1/116 2294", {"GOMP_SPINCOUNT": "7"}, "7"),
        ("0.1 0.2 0.3 2/116 2294", {"OMP_WAIT_POLICY": "ACTIVE"}, None),
    ],
)
def test_idle_threads_spin_long_only_on_an_idle_machine(load, given, spins, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_LOAD", tmp_path / "loadavg")
    monkeypatch.setattr(os, "environ", dict(given))
    if load:
        workers._LOAD.write_text(load)
    workers.share_cores()
    assert os.environ.get("GOMP_SPINCOUNT") == spins
