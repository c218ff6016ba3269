"""The limits of a job's memory, from made-up variables and control groups."""

import os

import pytest

from tomo_hpc.parallel import resources

GIB = 2**30


@pytest.fixture
def job(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def set_up(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return set_up


@pytest.mark.parametrize(
    ("variables", "gibibytes"),
    [
        ({}, float("inf")),
        ({"MEM_PER_NODE": 0}, float("inf")),  # --mem=0 asks for the whole node
        ({"MEM_PER_CPU": "lots"}, float("inf")),
        ({"MEM_PER_NODE": 3072, "CPUS_ON_NODE": 8}, 3),
        ({"MEM_PER_CPU": 1024, "CPUS_ON_NODE": 8}, 8),
        ({"MEM_PER_CPU": 1024, "CPUS_ON_NODE": 2}, 2),  # oversubscribed
        ({"MEM_PER_CPU": 1024, "CPUS_PER_TASK": 3}, 12),
        ({"MEM_PER_CPU": 1024, "CPUS_ON_NODE": 2, "JOB_NUM_NODES": 2}, 4),  # another node's count
    ],
)
def test_what_slurm_grants_to_four_ranks(job, variables, gibibytes):
    job(**variables)
    assert resources._slurm_limit(4) == gibibytes * GIB


def test_a_job_is_refused_beyond_its_memory_per_cpu(job):
    job(MEM_PER_CPU=512, CPUS_ON_NODE=2)
    with pytest.raises(resources.InputError, match="would take"):
        resources.refuse_unless_room(GIB, "The model", "")


def spare(root, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return resources._cgroup_spare(root)


def test_cgroup_v1_holds_a_task_to_its_jobs_limit(tmp_path):
    files = {
        "memory/slurm/job_7/task_0/memory.limit_in_bytes": 9223372036854771712,
        "memory/slurm/job_7/memory.limit_in_bytes": 8000,
        "memory/slurm/job_7/memory.stat": "rss 0\ntotal_cache 6000\ntotal_rss 900\ntotal_shmem 100",
        "memory/other/memory.limit_in_bytes": 5,
    }
    assert (
        spare(tmp_path, "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/task_0\n0::/", files) == 7000
    )


def test_cgroup_v1_in_a_container(tmp_path):
    files = {"memory/memory.limit_in_bytes": 8000, "memory/memory.stat": "total_rss 500"}
    assert spare(tmp_path, "4:memory:/docker/abc", files) == 7500


def test_cgroup_v2_counts_shared_memory_but_not_the_page_cache(tmp_path):
    files = {
        "job/task/memory.max": "max",
        "job/memory.max": 8000,
        "job/memory.stat": "anon 1000\nfile 5000\nshmem 2000",
    }
    assert spare(tmp_path, "0::/job/task", files) == 5000


def test_no_control_groups_set_no_limit(tmp_path):
    assert resources._cgroup_spare(tmp_path) == float("inf")
