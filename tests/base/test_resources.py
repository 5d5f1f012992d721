import os
import subprocess
import sys

import pytest

from metricwb import InputError
from metricwb.base import resources

MB = 10**6
VERSION_2 = {
    "self": "0::/job/step\n",
    "job/memory.max": 300 * MB,
    "job/memory.current": 250 * MB,
    "job/memory.stat": f"anon {100 * MB}\nactive_file {50 * MB}\ninactive_file {100 * MB}\n",
    "job/cpu.max": "250000 100000\n",
    "job/step/memory.max": "max\n",
    "job/step/cpu.max": "max 100000\n",
}
# A container sees its own group at the root, under whatever path the host has given it.
VERSION_1 = {
    "self": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n1:name=systemd:/\n",
    "memory/memory.limit_in_bytes": 300 * MB,
    "memory/memory.usage_in_bytes": 250 * MB,
    "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {150 * MB}\n",
    "cpu/cpu.cfs_quota_us": 250000,
    "cpu/cpu.cfs_period_us": 100000,
}


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    return write


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_the_limits_of_a_container_are_seen(control_groups, files):
    control_groups(files)
    assert resources.available_threads() == 3
    resources.check_memory(199 * MB, "this", "do less")
    with pytest.raises(
        InputError, match=r"this needs at least 0\.201 GB of memory and 0\.200 GB are free; do"
    ):
        resources.check_memory(201 * MB, "this", "do less")


@pytest.mark.parametrize("files", [{}, {**VERSION_1, "cpu/cpu.cfs_quota_us": -1}])
def test_without_a_quota_every_core_counts(control_groups, files):
    control_groups(files)
    assert resources.available_threads() == 64


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_ulimit_is_seen():
    code = (
        "import psutil, resource; from metricwb.base.resources import free_memory;"
        f"resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + {100 * MB},) * 2);"
        "print(free_memory())"
    )
    assert 90 * MB < int(subprocess.check_output([sys.executable, "-c", code])) <= 100 * MB
