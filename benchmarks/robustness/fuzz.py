"""Coverage-guided fuzzing of every parser of ours. Needs `pip install atheris`.

    python benchmarks/robustness/fuzz.py -max_total_time=120
    python benchmarks/robustness/fuzz.py --only kraken,iqf -runs=100000

`--only` names some of the targets in tests/support/inputs/parser_targets.py. Other arguments go to libFuzzer.
It stops at the first finding and saves that input as crash-*; give the file's name as the argument to run it again.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
with atheris.instrument_imports(include=["shofa"]):
    from inputs.parser_targets import TARGETS, examples, run_target

TAR_BLOCK_BYTES = 512


def with_tar_checksums(data: bytes) -> bytes:
    """Repair each header's checksum, which would otherwise stop nearly every mutation at the door."""
    repaired = bytearray(data)
    for at in range(0, len(data) - TAR_BLOCK_BYTES + 1, TAR_BLOCK_BYTES):
        if data[at + 257 : at + 262] == b"ustar":
            repaired[at + 148 : at + 156] = b" " * 8
            repaired[at + 148 : at + 155] = b"%06o\0" % sum(repaired[at : at + TAR_BLOCK_BYTES])
    return bytes(repaired)


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--only", type=lambda names: names.split(","), default=TARGETS)
    chosen, arguments = parser.parse_known_args()
    targets = chosen.only
    if unknown := set(targets) - set(TARGETS):
        parser.error(f"unknown target {min(unknown)}; known: {', '.join(TARGETS)}")
    logging.disable()
    folder = Path(tempfile.mkdtemp(prefix="shofa-fuzz-"))  # libFuzzer exits without running any clean-up
    (corpus := folder / "corpus").mkdir()
    for target, inputs in examples(folder).items():
        for number, data in enumerate(inputs if target in targets else ()):
            (corpus / f"{target}-{number}").write_bytes(bytes([targets.index(target)]) + data)

    def run_one(data: bytes) -> None:
        target = targets[data[0] % len(targets)] if data else targets[0]
        run_target(target, with_tar_checksums(data[1:]) if target in ("archive", "tar") else data[1:], folder)

    replaying = any(not argument.startswith("-") for argument in arguments)
    limits = ["-seed=1", "-timeout=10", "-rss_limit_mb=1024", "-max_len=8192"]
    atheris.Setup([sys.argv[0], *limits, *arguments, *([] if replaying else [str(corpus)])], run_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
