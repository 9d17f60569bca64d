"""What sets the memory limit, and jobs whose memory grows faster than their data."""

import numpy as np
import pytest

import tvjax
from tvjax.data import limits

GB = 10**9


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A process that has mapped 2 GB, of which 1 GB is data and is resident."""
    monkeypatch.delenv("TVJAX_MEMORY_LIMIT_GB", raising=False)
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    sizes = {"VmSize": 2 * GB, "VmRSS": GB, "VmData": GB}
    (tmp_path / "status").write_text("".join(f"{k}:\t{v // 1024} kB\n" for k, v in sizes.items()))
    return tmp_path


def assert_limit_between(fits, too_much, source):
    limits.check_memory(fits * GB, "A job", "Use less")
    with pytest.raises(tvjax.InputError, match=source):
        limits.check_memory(too_much * GB, "A job", "Use less")


@pytest.mark.parametrize(("kind", "flag", "free"), [("RLIMIT_AS", "v", 2), ("RLIMIT_DATA", "d", 3)])
def test_a_ulimit_holds_less_what_is_mapped(kind, flag, free, system, monkeypatch):
    resource = pytest.importorskip("resource")
    set_limits = {getattr(resource, kind): 4 * GB}
    monkeypatch.setattr(
        resource, "getrlimit", lambda which: (set_limits.get(which, resource.RLIM_INFINITY),) * 2
    )
    assert_limit_between(free - 0.5, free, f"ulimit -{flag}")
    monkeypatch.setenv("TVJAX_MEMORY_LIMIT_GB", "100")
    assert_limit_between(free - 0.5, free, f"ulimit -{flag}")


@pytest.mark.parametrize(
    ("entry", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_holds(entry, file, system):
    (system / "cgroup").write_text(f"3:cpu:/other\n{entry}\n")
    outer = system / file
    (outer.parent / "step").mkdir(parents=True)
    (outer.parent / "step" / outer.name).write_text("max\n")
    outer.write_text(f"{3 * GB}\n")
    assert_limit_between(1.5, 2, "control group")


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


JOBS = {
    "panel": lambda: tvjax.panel_regress(noise(9000, 3), noise(9000, 3, 1), bandwidth=50),
    "panel cv": lambda: tvjax.panel_regress(noise(6000, 3), None, bandwidth="cv", at=[5]),
    "bai_perron": lambda: tvjax.bai_perron(noise(20_000), trim=0.004, max_breaks=200),
    "dsup": lambda: tvjax.dsup_test(noise(20_000), noise(20_000)[::-1], trim=0.004, max_breaks=200),
    "tiles": lambda: tvjax.dsup_critical_values(1, trim=2e-5, steps=100_000),
}


@pytest.mark.parametrize("name", JOBS)
def test_quadratic_jobs_are_refused(name, monkeypatch):
    monkeypatch.setenv("TVJAX_MEMORY_LIMIT_GB", "1")
    with pytest.raises(tvjax.InputError, match="limit of 1 GB"):
        JOBS[name]()
