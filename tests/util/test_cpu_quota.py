"""The default number of threads under Linux's control groups, on made-up file systems."""

import os

import pytest

from astro_xi._util.cpu_quota import cpu_quota
from astro_xi.backends import execution


def version_1(folder, quota, period=100_000):
    return {
        f"{folder}/cpu.cfs_quota_us": f"{quota}\n",
        f"{folder}/cpu.cfs_period_us": f"{period}\n",
    }


def system(root, memberships, groups):
    files = {f"sys/fs/cgroup/{name}": text for name, text in groups.items()}
    for name, text in (files | {"proc/self/cgroup": memberships}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return str(root)


CASES = {
    "v2": ("0::/\n", {"cpu.max": "200000 100000\n"}, 2),
    "v2, unlimited": ("0::/\n", {"cpu.max": "max 100000\n"}, None),
    "a fraction is rounded up": ("0::/\n", {"cpu.max": "125000 50000\n"}, 3),
    "less than one CPU": ("0::/\n", {"cpu.max": "1000 100000\n"}, 1),
    "v2, tighter parent": ("0::/a/b\n", {"a/cpu.max": "3 1", "a/b/cpu.max": "8 1"}, 3),
    "v2, tighter child": ("0::/a/b\n", {"a/cpu.max": "8 1", "a/b/cpu.max": "3 1"}, 3),
    "v2, unlimited child": ("0::/a/b\n", {"a/cpu.max": "3 1", "a/b/cpu.max": "max 1"}, 3),
    "v2, another group": ("0::/a\n", {"b/cpu.max": "1 1", "a/c/cpu.max": "1 1"}, None),
    "v2, a namesake": ("0::/a/b\n", {"a/b/cpu.max": "4 1", "b/cpu.max": "1 1"}, 4),
    "v2, outside the namespace": ("0::/../a\n", {"cpu.max": "1 1"}, None),
    "v2, a colon in the name": ("0::/pod:cri:1\n", {"pod:cri:1/cpu.max": "2 1"}, 2),
    "v1": ("3:cpuset:/x\n2:cpu,cpuacct:/a\n", version_1("cpu,cpuacct/a", 400_000), 4),
    "v1, unlimited": ("1:cpu:/\n", version_1("cpu", -1), None),
    "v1, nested": ("1:cpu:/a/b\n", version_1("cpu/a", 150_000) | version_1("cpu/a/b", -1), 2),
    "v1, own group on top": ("1:cpu:/docker/f00\n", version_1("cpu", 300_000), 3),
    "v1, below a group on top": ("1:cpu:/docker/f00/job\n", version_1("cpu/job", 200_000), 2),
    "both versions": ("1:cpu:/a\n0::/b\n", version_1("cpu/a", 200_000), 2),
    "junk": ("nonsense\n", {"cpu.max": "a b c", **version_1("cpu", 5, 0)}, None),
}


@pytest.mark.skipif(os.name != "posix", reason="a group's name may hold a colon")
@pytest.mark.parametrize("case", CASES)
def test_the_tightest_quota_is_found(case, tmp_path):
    memberships, groups, expected = CASES[case]
    assert cpu_quota(system(tmp_path, memberships, groups)) == expected


def test_a_system_without_control_groups(tmp_path):
    assert cpu_quota(str(tmp_path)) is None


@pytest.mark.parametrize(("quota", "threads"), [("2 1", 2), ("64 1", 6), ("max 1", 6)])
def test_a_quota_lowers_the_default_only(quota, threads, tmp_path, monkeypatch):
    root = system(tmp_path, "0::/\n", {"cpu.max": quota})
    monkeypatch.setattr(execution, "cpu_quota", lambda: cpu_quota(root))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(variable, raising=False)
    assert (execution.thread_count(None), execution.thread_count(5)) == (threads, 5)
