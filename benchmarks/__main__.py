"""Measures the figures that the docs quote.

    python benchmarks speed                          every benchmark in a folder
    python benchmarks speed/decoding                 one of them
    python benchmarks losses/slotted cell radio      some of its parts

A benchmark is a file that lists its functions in `PARTS`. Run nothing else while one measures a speed.
"""

import argparse
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from shofa.runner.tuning import tune_process

HERE = Path(__file__).resolve().parent


def benchmarks() -> list[str]:
    files = [path for path in sorted(HERE.rglob("*.py")) if "\nPARTS = (" in path.read_text(encoding="utf-8")]
    return [path.relative_to(HERE).with_suffix("").as_posix() for path in files]


def run_each(names: list[str]) -> int:
    """A process each, so that none inherits another's threads, memory or cores."""
    failed = False
    for name in names:
        print(f"\n{name}", flush=True)
        failed |= subprocess.run([sys.executable, HERE, name]).returncode != 0
    return int(failed)


def run_parts(name: str, wanted: list[str]) -> None:
    tune_process()  # before NumPy loads
    sys.path.append(str(HERE.parent / "tests" / "support"))
    from measuring import show

    parts = {part.__name__: part for part in import_module(name.replace("/", ".")).PARTS}
    if unknown := [part for part in wanted if part not in parts]:
        sys.exit(f"{name} has no part {unknown[0]}; it has {', '.join(parts)}")
    for part in wanted or parts:
        show(parts[part]() or [])


if __name__ == "__main__":
    names = benchmarks()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", help=f"a folder, or one of {', '.join(names)}")
    parser.add_argument("parts", nargs="*", help="all if left out")
    parser.add_argument("--trial", action="store_true", help="shorten the timed commands, only to see that they work")
    arguments = parser.parse_intermixed_args()
    if arguments.trial:
        os.environ["SHOFA_BENCH_TRIAL"] = "1"
    if arguments.name in names:
        run_parts(arguments.name, arguments.parts)
    elif not arguments.parts and (inside := [name for name in names if Path(name).parent == Path(arguments.name)]):
        sys.exit(run_each(inside))
    else:
        parser.error(f"there is no benchmark {arguments.name}; there are {', '.join(names)}")
