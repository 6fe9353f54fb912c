"""Decoding and simulating `cell` beside one FIR filter over the same samples, and how decoding time grows."""

import tempfile
from functools import partial
from pathlib import Path

from shofa.runner.tuning import tune_process

tune_process()

import numpy as np  # noqa: E402
from measuring import Row, on_cores, seconds_by_round, show  # noqa: E402
from scipy.signal import oaconvolve  # noqa: E402

from shofa.runner.receive.live import Job, LiveDecoder  # noqa: E402
from shofa.runner.transmit.simulating import simulate  # noqa: E402
from shofa.scenarios import Scenario, load  # noqa: E402
from shofa.transports import Options  # noqa: E402

FRAMES = 200


def record(scenario: Scenario, path: Path) -> None:
    simulate(scenario, str(path), Options(overwrite=True))


def decode(scenario: Scenario, path: Path, cores: int = 1, most_loss: float = 0.002) -> None:
    """What `shofa decode` does after its start-up."""
    with on_cores(cores), LiveDecoder(Job(scenario=load())) as decoder:
        decoder.decode(str(path))
    sent = scenario.frames * scenario.traffic.phones
    assert (1 - most_loss) * sent <= decoder.summary(interval=False).decoded <= sent


def measure() -> list[Row]:
    cell = load("cell", {"frames": FRAMES})
    others = [
        load(cell, {"frames": FRAMES // 10, "air.slots": 1500, "traffic.phones": 3000}),
        load(cell, {"air.id_bits": 16, "air.payload_bits": 48}),
        load(cell, {"air.id_bits": 48, "air.payload_bits": 16}),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path, *other_paths = (Path(folder) / f"{number}.sigmf-meta" for number in range(4))
        for scenario, where in zip((cell, *others), (path, *other_paths), strict=True):
            record(scenario, where)
        samples = np.fromfile(path.with_suffix(".sigmf-data"), np.complex64)
        taps = np.hanning(65).astype(np.float32)

        def on_one_core(work: partial[object]) -> None:
            with on_cores(1):
                work()

        decode(cell, path)
        filter_s, one_s, two_s, large_s, short_ids_s, long_ids_s, simulate_s = seconds_by_round(
            partial(on_one_core, partial(oaconvolve, samples, taps)),
            partial(decode, cell, path),
            partial(decode, cell, path, 2),
            *(partial(decode, scenario, where) for scenario, where in zip(others, other_paths, strict=True)),
            partial(on_one_core, partial(record, cell, Path(folder) / "again.sigmf-meta")),
            rounds=9,
        )
    pairs = [(one_s, filter_s), (one_s, two_s), (simulate_s, filter_s), (large_s, one_s), (long_ids_s, short_ids_s)]
    decoding, speed_up, simulating, growth, ids = (np.median(ours / theirs) for ours, theirs in pairs)
    rate = len(samples) / np.median(one_s)
    speed = f"{rate / 1e6:.0f} MS/s, {rate / cell.radio.sample_rate_hz:.0f} times real time"
    return [
        ("oaconvolve of 200 frames", f"{np.median(filter_s):.3f} s", "", True),
        ("decode, one core", f"{decoding:.2f} times its time; {speed}", "at most 1.7", decoding <= 1.7),
        ("decode, two cores", f"{speed_up:.2f} times as fast", "at least 1.5", speed_up >= 1.5),
        ("simulate", f"{simulating:.2f} times its time", "at most 6", simulating <= 6),
        ("time per phone, ten times the slots", f"{growth:.2f} times", "within 1.5", growth <= 1.5),
        ("decoding time, 48 against 16 id bits", f"{ids - 1:+.1%}", "under 20%", abs(ids - 1) < 0.2),
    ]


if __name__ == "__main__":
    show(measure())
