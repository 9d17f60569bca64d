"""Run the speed benchmarks on whatever back end JAX finds, and update docs/speed.md."""

import argparse
import importlib
import sys

import tvjax
from benchmarks import harness, table

NAMES = (
    *("svar", "gmm", "gaussian", "bvar", "lp", "svar_lp", "structural", "nongaussian", "varma"),
    *("panel", "breaks", "rivals", "monte_carlo", "reading", "startup"),
)


def main() -> int | str:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"only some of: {', '.join(NAMES)}")
    parser.add_argument("--print-only", action="store_true", help="leave the page as it is")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    machine, failed = harness.describe_machine(), []
    print(machine)
    for name in options.names or NAMES:
        print(f"\n## {name}\n", flush=True)
        try:
            tables = table.show(importlib.import_module(f"benchmarks.speed_{name}").rows())
        except (SystemExit, ImportError, tvjax.InputError) as error:  # answers, a peer or data
            failed.append(f"{name}: {error}")
            continue
        if not options.print_only:
            page = table.updated(table.PAGE.read_text("utf-8"), tables, machine)
            table.PAGE.write_text(page, "utf-8")
    return "\n".join(["These did not finish.", *failed]) if failed else 0


if __name__ == "__main__":
    sys.exit(main())
