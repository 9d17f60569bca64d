"""The benchmarks' tables replace their own rows of the page, and nothing else."""

from benchmarks import table
from benchmarks.harness import Measurement

PAGE = "Top\n<!-- begin machine -->\n<!-- end -->\nMiddle\n<!-- begin jobs -->\n<!-- end -->\nEnd\n"


def with_jobs(page, machine, **seconds):
    rows = [table.Row(job, Measurement(2, s, 0.5, None), "NumPy", 1) for job, s in seconds.items()]
    return table.updated(page, table.by_table(rows), machine)


def test_a_partial_run_keeps_the_other_rows():
    page = with_jobs(with_jobs(PAGE, "A CPU.", a=0.5, b=0.25), "A CPU.", a=0.1)
    assert page == with_jobs(PAGE, "A CPU.", a=0.1, b=0.25)
    assert "| a | 2.0 s | 100 ms | 0.50 GB |  | NumPy, 1.0 s | 10.0× |" in page
    assert all(word in page for word in ("Top", "A CPU.", "Middle", "End"))


def test_another_machine_keeps_none():
    page = with_jobs(with_jobs(PAGE, "A CPU.", a=0.5, b=0.25), "A GPU.", a=0.1)
    assert page == with_jobs(PAGE, "A GPU.", a=0.1)
