"""Limits that control groups set."""

import psutil
import pytest

from nltile import machine

VERSION_2 = {
    "proc/self/cgroup": "0::/system.slice/slurmstepd.scope/job_7/step_batch/user/task_0\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/memory.max": "900000000\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/cpu.max": "50000 100000\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/step_batch/memory.max": "1000000000\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/step_batch/user/task_0/memory.max": "max\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/job_8/memory.max": "1000\n",
}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/slurm/uid_5/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
    "sys/fs/cgroup/memory/slurm/uid_5/job_7/memory.limit_in_bytes": "900000000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/cpu.cfs_quota_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000\n",
}
CONTAINER = {
    "proc/self/cgroup": "0::/docker/abc\n",
    "sys/fs/cgroup/memory.max": "900000000\n",
    "sys/fs/cgroup/cpu.max": "100000 100000\n",
}


@pytest.mark.parametrize("tree", [VERSION_2, VERSION_1, CONTAINER])
def test_the_tightest_limit_above_a_process_counts(tree, tmp_path, monkeypatch):
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    assert (machine.memory.__wrapped__(), machine.cores.__wrapped__()) == (900_000_000, 1)


def test_without_control_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    assert machine.memory.__wrapped__() == psutil.virtual_memory().total
