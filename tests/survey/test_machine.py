"""How a chapter's jobs share the cores and the GPUs."""

import os
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from support import shell

from obnshear import building
from obnshear.survey import frozen
from obnshear.survey.pace import Progress

SCRIPT = """
import os
from obnshear import building
from obnshear.proj import *
building.usable_cores, building.visible_gpus = lambda: 24, lambda: int(ARGUMENTS["gpus"])
building.usable_memory = lambda: float(ARGUMENTS.get("memory", 1e12))
building.fill_the_machine(project, ARGUMENTS.get("device", "auto"))
print(GetOption("num_jobs"), project["ENV"]["OMP_NUM_THREADS"])
for number in range(int(ARGUMENTS.get("jobs", 0))):
    Flow(f"{number}.txt", None, "mkdir $$OBNSHEAR_WORKER && sleep 0.3 && rmdir -v $$OBNSHEAR_WORKER")
"""


@pytest.mark.parametrize(
    "words, threads, expected",
    [
        ("gpus=0", "", "24 1"),
        ("gpus=0", "4", "6 4"),
        ("gpus=0 -j 3", "", "3 8"),
        ("gpus=0 memory=13e9", "", "6 4"),
        ("gpus=3", "", "6 4"),
        ("gpus=3 device=cpu", "", "24 1"),
        ("gpus=3 CLUSTER='a 40 b 30'", "", "70 1"),
        ("gpus=3 -j 50 LAUNCHER=env", "2", "50 2"),
    ],
)
@pytest.mark.slow
def test_jobs_and_threads(words, threads, expected):
    Path("SConstruct").write_text(SCRIPT)
    assert shell(f"scons -Q {words}", OMP_NUM_THREADS=threads).stdout.decode().splitlines()[0] == expected


def test_no_two_jobs_have_one_place_on_a_gpu_however_many_are_asked_for():
    Path("SConstruct").write_text(SCRIPT)
    shell("scons -Q -j 8 jobs=8 gpus=3 GPU_JOBS=1")
    assert {Path(each).read_text().strip()[-2] for each in os.listdir() if each.endswith(".txt")} == set("012")


@pytest.mark.parametrize("named,asks", [("", False), ("GPU-8932f937,MIG-1c2b", True), ("0,2,-1,1", True)])
def test_cuda_itself_counts_the_gpus_unless_none_is_visible(named, asks, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", named)
    monkeypatch.setattr(shutil, "which", lambda name: name)
    with mock.patch("subprocess.run", return_value=mock.Mock(returncode=0, stdout=b"2\n")) as asked:
        assert building.visible_gpus() == 2 * asks and asked.called == asks


def test_the_time_to_go_is_from_this_runs_nodes(capsys):
    times = iter([0, 600, 1200])
    progress = Progress(20, lambda: next(times))
    progress.left.update(range(14))
    progress.say(0), progress.say(1)
    assert capsys.readouterr().out.splitlines() == [
        "nodes: 7 done, 13 left, about 2 h 10 min to go",
        "nodes: 8 done, 12 left, about 2 h 0 min to go",
    ]


def test_a_frozen_object_comes_back_whole():
    frozen.save({"a": np.arange(3, dtype="i1"), "b": [np.eye(5), "text"]}, Path("plan"))
    back = frozen.load(Path("plan"))
    assert back["a"].tolist() == [0, 1, 2] and np.array_equal(back["b"][0], np.eye(5)) and back["b"][1] == "text"
