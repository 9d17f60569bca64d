"""Every speed benchmark, on whatever back end JAX finds: python -m benchmarks"""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    failed = []
    for script in sorted(Path(__file__).parent.glob("speed_*.py")):
        print(f"\n## {script.stem}\n", flush=True)
        if subprocess.run(
            [sys.executable, "-m", f"benchmarks.{script.stem}"], check=False
        ).returncode:
            failed.append(script.stem)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
