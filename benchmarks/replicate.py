"""Reproduce the papers' figures: python -m benchmarks.replicate [STUDY ...]

Runs each `replicate_*.py` in turn, in a process of its own, and exits with 1 if any fails. What
needs absent data or an absent package is skipped, with the reason. The G7 study takes days, and
runs only when it is named.
"""

import argparse
import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import tvjax

FOLDER = Path(__file__).parent
ONLY_IF_NAMED = ("g7",)


class Needs(NamedTuple):
    """What a study reads, and those of its `--parts` that run without it."""

    datasets: tuple[str, ...] = ()
    files: tuple[str, ...] = ()  # in TVJAX_DATA; `tvjax.datasets` does not download them
    packages: tuple[str, ...] = ()
    free_parts: tuple[str, ...] = ()

    def __str__(self) -> str:
        named = [*self.datasets, *self.files, *(f"the package {name}" for name in self.packages)]
        return ", ".join(named) or "nothing"

    def absent(self) -> str | None:
        """Why the study cannot run in full. A data set is downloaded here if it has to be."""
        for name in self.packages:
            if importlib.util.find_spec(name) is None:
                return f"It needs {name}: pip install {name}"
        folder = os.environ.get("TVJAX_DATA")
        for name in self.files:
            if not (folder and (Path(folder).expanduser() / name).is_file()):
                return f"It needs {name}, in the folder that TVJAX_DATA names."
        for name in self.datasets:
            try:
                tvjax.datasets.load(name)
            except tvjax.InputError as error:
                return str(error)
        return None


NEEDS = {
    "dsup": Needs(("goyal_welch",), free_parts=("critical_values", "published_size", "size")),
    "g7": Needs(("g7", "g7_trade")),
    "gmm": Needs(("hall_euler",), free_parts=("moving_average", "bai_estimates", "bai_tests")),
    "nongaussian": Needs(
        ("us_labour",), free_parts=("size", "rivals", "printed", "coverage", "gaps")
    ),
    "signs": Needs(("us_monetary",)),
    "smets_wouters": Needs(packages=("puremacro",)),
    "svar": Needs(("oil_kilian", "oil_kaenzig", "oil_market")),
    "svar_lp": Needs(("us_monetary", "fomc_meetings")),
    "technology": Needs(files=("ramey_technology_quarterly.csv", "fernald_tfp_quarterly.csv")),
    "varma": Needs(("stock_watson",), free_parts=("coverage",)),
}


def studies() -> dict[str, Needs]:
    names = sorted(path.stem.removeprefix("replicate_") for path in FOLDER.glob("replicate_*.py"))
    return {name: NEEDS.get(name, Needs()) for name in names}


def replicate(name: str, needs: Needs) -> tuple[bool, str]:
    """Whether the study failed, and a line for the summary."""
    command, reason = [sys.executable, "-m", f"benchmarks.replicate_{name}"], needs.absent()
    if reason and not needs.free_parts:
        return False, f"skipped. {reason}"
    if reason:
        command += ["--parts", *needs.free_parts]
    print(f"\n## {name}\n", flush=True)
    code = subprocess.run(command, cwd=FOLDER.parent, check=False).returncode
    verdict = f"FAILED, with exit code {code}" if code else "passed"
    return bool(
        code
    ), f"{verdict}; the parts with data were skipped. {reason}" if reason else verdict


def main() -> int:
    known = studies()
    listing = "\n".join(f"  {name:16}{needs}" for name, needs in known.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.replicate",
        description=__doc__,
        epilog=f"studies, and what they need:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="by default, all but g7")
    named = parser.parse_args().studies
    if unknown := [name for name in named if name not in known]:
        parser.error(f"no study is named {unknown[0]!r}; choose from {', '.join(known)}")
    if folder := os.environ.get("TVJAX_DATA"):  # the studies run from the root of the clone
        os.environ["TVJAX_DATA"] = str(Path(folder).expanduser().absolute())
    chosen = dict.fromkeys(named or [name for name in known if name not in ONLY_IF_NAMED])
    for name in chosen:
        print(f"{name} needs {known[name]}.", flush=True)
    outcomes = {name: replicate(name, known[name]) for name in chosen}
    print("\n## Summary\n")
    for name, (_, line) in outcomes.items():
        print(f"{name}: {line}")
    return int(any(failed for failed, _ in outcomes.values()))


if __name__ == "__main__":
    sys.exit(main())
