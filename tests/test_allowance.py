"""The cores and memory of a job, from files laid out as the kernel's documentation gives them."""

from pathlib import Path

import pytest

from obnshear import allowance

V2 = {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000", "job/step/memory.max": "4000000000"}
V1 = {
    "cpu,cpuacct/job/cpu.cfs_quota_us": "400000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    "cpu,cpuacct/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "3000000000",
}


@pytest.mark.parametrize(
    "membership,files,slurm,expected",
    [
        ("0::/job/step", V2, {}, (3, 4e9)),
        ("4:cpu,cpuacct:/job\n3:memory:/outside/the/container", V1, {}, (4, 3e9)),
        ("0::/", {"memory.max": "max"}, {}, (64, 1e12)),
        ("", {}, {"CPUS_ON_NODE": "6", "MEM_PER_CPU": "1024"}, (6, 6 * 2**30)),
        ("", {}, {"MEM_PER_NODE": "2048"}, (64, 2**31)),
    ],
)
def test_the_least_limit_holds(membership, files, slurm, expected, monkeypatch):
    for name, text in {"self": membership, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for name, value in {"_MEMBERSHIP": Path("self"), "_CGROUPS": Path(), "visible_cores": lambda: 64}.items():
        monkeypatch.setattr(allowance, name, value)
    monkeypatch.setattr(allowance.os, "sysconf", lambda _: 10**6)
    for name in "CPUS_ON_NODE", "MEM_PER_CPU", "MEM_PER_NODE":
        monkeypatch.setenv(f"SLURM_{name}", slurm.get(name, ""))
    assert (allowance.usable_cores(), allowance.usable_memory()) == expected
