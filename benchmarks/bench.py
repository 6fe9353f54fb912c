"""`make bench`: every speed target beside its peer. Name benchmarks to run only those."""

import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "viterbi",
    "receiver",
    "release",
    "library",
    "stream",
    "startup",
    "latency",
    "scaling",
    "viewers",
    "soak",
    "unslotted",
    "unslotted_soak",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"there is no benchmark {unknown.pop()}; there are {', '.join(BENCHMARKS)}")
    failed = False
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}", flush=True)
        # A process each, so that none inherits another's threads, memory or cores.
        module = "sparse.speed" if name == "library" else name
        script = f"import {module}, measuring; measuring.show({module}.measure())"
        failed |= subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parent).returncode != 0
    sys.exit(failed)
