"""Measures what docs/results/papers.md and docs/results/designs.md report: python benchmarks/sparse PART...

Trials are seeded. Times are CPU time on one core, after compilation. Pictures are written to docs/img.
The exit status is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from pathlib import Path
from pkgutil import resolve_name

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))

# Each returns False if it has a target and misses it.
PARTS = {
    "shofa": "shofa_claims:print_claims",
    "shofa-figures": "shofa_figures:draw",
    "bits": "bits:print_bits",
    "grotesque": "group_testing:print_sizes",
    "grotesque-misses": "group_testing:print_silent_misses",
    "grotesque-figures": "group_testing_figures:draw",
    "super": "other_designs:phase_retrieval",
    "frantic": "other_designs:frantic",
    "lau": "other_designs:lau",
    "signals": "compressible:print_errors",
    "choosing": "choosing:print_rows_and_times",
    "schemes": "scheme_losses:print_losses",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; all if left out")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    # The tables show the rows beside n.
    warnings.filterwarnings("ignore", "this design has")
    outcomes = [resolve_name(PARTS[part])() for part in parts]
    sys.exit(any(outcome is False for outcome in outcomes))
