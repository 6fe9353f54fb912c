import errno
import itertools
import json
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf
from inputs.iq_files import joined, noise, read_blocks, read_samples, tar, write
from real_radios.radio_peers import running

from shofa import InputError
from shofa.transports import Block, Description, Options, open_sink
from shofa.transports.base import IDLE, SAMPLE_TYPES
from shofa.transports.files.outputs import write_all
from shofa.transports.files.sigmf import journal, recorder
from shofa.transports.files.sigmf.fields import MAX_METADATA_BYTES
from shofa.transports.files.sigmf.recorder import SigmfSink

SAMPLES = noise(1000)
DESCRIPTION = Description(
    sample_rate_hz=1_024_000,
    center_hz=915e6,
    run="5f3a9c1e",
    settings={"version": 1, "air": {"replicas": {"2": 0.5, "3": 0.5}}, "radio": {"link": "waveform"}},
    start_time=datetime(2026, 1, 2, 3, 4, 5, 678, UTC),
    full_scale=12.5,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.sigmf-meta"


def recording(path, description=DESCRIPTION):
    return closing(SigmfSink(path, description, Options()))


def validated(path):
    file = sigmf.fromfile(str(path), skip_checksum=True)
    file.validate()
    return file


def annotations(path):
    return [(one["core:sample_start"], one["core:label"]) for one in validated(path).get_annotations()]


def test_description_gaps_and_annotations_come_back(path):
    with recording(path.with_suffix(""), replace(DESCRIPTION, live=True, return_address="tcp://127.0.0.1:1")) as sink:
        for block in Block(SAMPLES[:300], 50), IDLE, Block(SAMPLES[300:400], 350), Block(SAMPLES[400:900], 2000):
            sink.write(block)
        sink.write(Block(SAMPLES[900:], 2500, after_gap=True))
        sink.annotate([(60, 5, 'a "b"\n'), (2000, 5, "c")])
    blocks = read_blocks(path)
    assert [(block.start, block.after_gap) for block in blocks] == [(50, False), (2000, False), (2500, True)]
    assert blocks[0].description == DESCRIPTION and blocks[2].description is blocks[0].description
    assert joined(blocks).tobytes() == validated(path).read_samples().tobytes() == SAMPLES.tobytes()
    assert annotations(path) == [(10, 'a "b"\n'), (400, "c")]
    assert validated(path).get_captures()[1]["core:datetime"] == "2026-01-02T03:04:05.002631Z"


def test_it_reads_the_same_when_rewritten_or_archived(path, tmp_path):
    with recording(path) as sink:
        sink.write(Block(SAMPLES, 7))
        sink.annotate([(9, 1, "a")])
    members = {"a.sigmf-meta": path.read_bytes(), "a.sigmf-data": SAMPLES.tobytes()}
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True))
    for address in path, write(tmp_path / "a.sigmf.gz", tar(members, "w:gz")):
        assert [(block.start, block.description) for block in read_blocks(address)] == [(7, DESCRIPTION)]


@pytest.mark.parametrize("sample_type", SAMPLE_TYPES)
def test_typed_frames_of_any_length_come_back_with_their_marks(path, sample_type):
    description = Description(sample_type=sample_type, variable_frames=True)
    frames = {3: [0], 4: [5], 5: [0], 6: [0], 7: [4, 100_000, 3], 9: [2, 0], 10: [0, 6], 11: [0]}
    values = np.random.default_rng(1).integers(0, 64, 16 * 100_020, np.uint8).view(sample_type)
    written, start = [], 0
    for frame, sizes in frames.items():
        for index, size in enumerate(sizes):
            marks = {"frame": frame, "opens_frame": index == 0, "closes_frame": index == len(sizes) - 1}
            written.append(Block(values[start : start + size], 40 + start, description, **marks))
            start += size
    with closing(open_sink(str(path), description)) as sink:
        for block in written:
            sink.write(block)

    def by_frame(blocks):
        groups = [list(group) for _, group in itertools.groupby(blocks, lambda block: block.frame)]
        assert sum(b.opens_frame for b in blocks) == sum(b.closes_frame for b in blocks) == len(groups)
        return [(g[0].frame, g[0].start, g[0].opens_frame, g[-1].closes_frame, joined(g).tobytes()) for g in groups]

    blocks = read_blocks(path)
    assert by_frame(blocks) == by_frame(written)
    assert {block.samples.dtype.name for block in blocks} == {sample_type} and blocks[0].description == description
    assert len(validated(path).get_captures()) >= len(frames)


def test_a_frame_cut_short_is_not_closed(path):
    with recording(path, Description(variable_frames=True)) as sink:
        sink.write(Block(SAMPLES, frame=0, opens_frame=True, closes_frame=True))
    write(path.with_suffix(".sigmf-data"), SAMPLES[:-1].tobytes())
    assert [(block.opens_frame, block.closes_frame) for block in read_blocks(path)] == [(True, False)]


def test_fixed_frames_need_no_marks(path):
    with recording(path) as sink:
        for frame in range(5):
            sink.write(Block(SAMPLES, 1000 * frame, frame=frame, opens_frame=True, closes_frame=True))
    assert len(validated(path).get_captures()) == 1 and read_blocks(path)[0].frame is None


def test_a_restarted_sender_comes_back_as_a_new_run(path, caplog):
    second = replace(DESCRIPTION, run="b", sample_rate_hz=2e6, settings={"version": 1})
    third = replace(second, run="c")
    with recording(path) as sink:
        for description in DESCRIPTION, second, third:
            sink.write(Block(SAMPLES, 0, description))
        sink.annotate([(900, 1, "first"), (10, 1, "second"), (5000, 1, "outside")])
        sink.annotate([(500, 1, "third")], run="c")
        with pytest.raises(InputError, match="changed to uint8"):
            sink.write(Block(np.zeros(1, np.uint8), 0, replace(third, sample_type="uint8")))
    assert [(block.start, block.description) for block in read_blocks(path)] == [
        (0, DESCRIPTION),
        (0, second),
        (0, third),
    ]
    assert annotations(path) == [(900, "first"), (1010, "second"), (2500, "third")]
    assert "1 bursts were not annotated" in caplog.text


def test_what_the_recorder_was_told_outlasts_a_bare_source(path):
    with recording(path) as sink:
        sink.write(Block(SAMPLES, 0, Description(center_hz=915e6)))
        sink.write(Block(SAMPLES, 1000, Description(center_hz=433e6)))
    assert [block.description for block in read_blocks(path)] == [DESCRIPTION, replace(DESCRIPTION, center_hz=433e6)]


def test_annotating_from_another_thread(path):
    with recording(path) as sink, ThreadPoolExecutor(1) as pool:
        jobs = []
        for index in range(200):
            sink.write(Block(SAMPLES[:10], 20 * index))
            jobs.append(pool.submit(sink.annotate, [(20 * index + 1, 2, str(index))]))
        assert not any(job.exception() for job in jobs)
    assert annotations(path) == [(10 * index + 1, str(index)) for index in range(200)]
    assert [block.start for block in read_blocks(path)] == list(range(0, 4000, 20))


def record_with_gaps(path, written):
    with recording(path) as sink:
        for index in range(12):
            sink.write(Block(SAMPLES[10 * index :][:10], 20 * index))
            written.append(20 * index)
            sink.annotate([(20 * index + at, 1, "burst") for at in range(3)])


def assert_holds(path, written):
    blocks = read_blocks(path)
    assert [block.start for block in blocks][: len(written)] == written
    assert all(np.array_equal(block.samples, SAMPLES[block.start // 2 :][: len(block.samples)]) for block in blocks)
    assert len(joined(blocks)) >= 10 * len(written)


def test_a_kill_at_any_moment_leaves_all_samples_readable(path, monkeypatch):
    written, valid_states = [], []

    def write_in_pieces(file, data, name):
        for start, end in itertools.pairwise([0, *sorted({1, 2, 3, len(data) // 2, len(data) - 2, len(data)})]):
            write_all(file, data[start:end], name)
            if written:
                assert_holds(path, written)
        if written:
            valid_states.append(json.loads(path.read_text()))

    monkeypatch.setattr(journal, "_STEP_BYTES", 700)  # so that moving the captures takes several writes
    monkeypatch.setattr(journal, "write_all", write_in_pieces)
    record_with_gaps(path, written)
    counts = [len(state["captures"]) for state in valid_states]
    assert counts != sorted(counts), "no state in the middle of a move was seen"
    assert len(annotations(path)) == 36
    schema = sigmf.schema.get_schema()
    for state in valid_states[::5]:
        sigmf.validate.validate(state, schema)


@pytest.mark.parametrize("capacity_bytes", range(1100, 5800, 410))
def test_a_full_disk_leaves_a_valid_recording(path, monkeypatch, capacity_bytes):
    def write_what_fits(file, data, name):
        free = capacity_bytes - sum(one.stat().st_size for one in path.parent.iterdir())
        fits = free + file.name.stat().st_size - file.tell()
        write_all(file, data[:fits], name)
        if fits < len(data):
            raise OSError(errno.ENOSPC, "No space left on device", name)

    monkeypatch.setattr(journal, "write_all", write_what_fits)
    monkeypatch.setattr(recorder, "write_all", write_what_fits)
    written = []
    with pytest.raises(OSError, match="No space left"):
        record_with_gaps(path, written)
    assert_holds(path, written)
    assert len(annotations(path)) >= 3 * (len(written) - 1)


def test_bursts_are_still_annotated_after_the_samples_filled_the_disk(path, monkeypatch):
    def write_a_part(file, data, name):
        write_all(file, data[:803], name)
        raise OSError(errno.ENOSPC, "No space left on device", name)

    monkeypatch.setattr(recorder, "write_all", write_a_part)
    with recording(path) as sink:
        with pytest.raises(OSError, match="No space left"):
            sink.write(Block(SAMPLES))
        sink.annotate([(99, 1, "written"), (100, 1, "not written")])
    assert annotations(path) == [(99, "written")] and read_samples(path).tobytes() == SAMPLES[:100].tobytes()


def test_a_killed_process_leaves_all_samples_readable(path):
    script = """if True:
        import itertools, sys, numpy
        from shofa.transports import Block, Description, open_sink
        sink = open_sink(sys.argv[1], Description())
        for index in itertools.count():
            sink.write(Block(numpy.full(10, index, numpy.complex64), 20 * index))
            sink.annotate([(20 * index, 1, "burst")] * 30)
            print(index, flush=True)
    """
    with running([sys.executable, "-c", script, path], stdout=subprocess.PIPE) as process:
        assert "300\n" in process.stdout
    blocks = read_blocks(path)
    assert len(blocks) > 300 and all((20 * block.samples == block.start).all() for block in blocks)


def test_a_long_recording_costs_the_same_throughout_and_opens_unloaded(path, monkeypatch):
    sizes = []
    monkeypatch.setattr(journal, "write_all", lambda *call: (sizes.append(len(call[1])), write_all(*call)))
    label, costs = "x" * 4000, []
    tracemalloc.start()
    with recording(path) as sink:
        for frame in range(1200):
            sink.write(Block(SAMPLES[:10], 20 * frame))
            sink.annotate((20 * frame + at, 1, label) for at in range(10))
            costs.append(sum(sizes))
            sizes.clear()
    count = len(read_samples(path))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.stat().st_size > MAX_METADATA_BYTES and count == 12_000 and peak_bytes < 6 << 20
    assert sum(costs[-400:]) < 1.3 * sum(costs[:400]) and max(costs) < 2 << 20
