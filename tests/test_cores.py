"""Cores and workers, from mock files of Linux's limits."""

import os

import pytest

import bayesepi as be
from bayesepi import _cores
from bayesepi.jobs import runner

GB = 10**9
V1 = "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n1:name=systemd:/docker/a\n"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Makes a machine of 16 cores and 64 GB, with the given files of control groups."""
    monkeypatch.setattr(_cores, "_ROOT", tmp_path, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)

    def make(groups, files, available=64 * GB):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        files["proc/self/cgroup"] = groups
        files["proc/meminfo"] = f"MemFree: 1 kB\nMemAvailable:   {available // 1024} kB"
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return make


def quota(folder, microseconds):
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "500000 100000"}, 3),
        ("0::/a", {"b/cpu.max": "100000 100000"}, 16),
        (V1, quota("cpu,cpuacct/docker/a", 400000), 4),
        (V1, quota("cpu", 400000), 4),  # A container sees its own group at the top.
        (V1, quota("cpu", -1), 16),
        ("0::/", {"cpu.max": "5 0"}, 16),
        ("nonsense", {"cpu.max": ""}, 16),
    ],
)
def test_a_quota_limits_the_cores(groups, files, cores, machine):
    machine(groups, files)
    assert _cores.usable_cores() == cores


@pytest.mark.parametrize(
    ("groups", "files", "available", "workers"),
    [
        ("0::/", {}, 64, 16),
        ("0::/", {}, 3.5, 3),
        ("0::/", {}, 0.2, 1),
        ("0::/", {"cpu.max": "200000 100000"}, 64, 2),
        ("0::/", {"memory.max": "max", "memory.current": GB}, 64, 16),
        ("0::/a", {"memory.max": 6 * GB, "memory.current": 2 * GB}, 64, 4),
        (
            "0::/",
            {"memory.max": 6 * GB, "memory.current": 6 * GB, "memory.stat": f"inactive_file {GB}0"},
            64,
            6,
        ),
        (
            V1,
            {
                "memory/memory.limit_in_bytes": 8 * GB,
                "memory/memory.usage_in_bytes": 5 * GB,
                "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
            },
            64,
            5,
        ),
        (V1, {"memory/memory.limit_in_bytes": 2**63 - 4096}, 64, 16),
    ],
)
def test_memory_limits_the_workers_unless_they_are_given(
    groups, files, available, workers, machine, monkeypatch
):
    machine(groups, files, int(available * GB))
    asked = []
    monkeypatch.setattr(runner, "_elsewhere", lambda jobs, client, count, _: asked.append(count))
    be.run_jobs({}, progress=False)
    be.run_jobs({}, workers=40, progress=False)
    assert asked == [workers, 40]


def test_a_system_without_those_files(machine):
    assert _cores.usable_cores() == 16
    assert 1 <= _cores.default_workers() <= 16
