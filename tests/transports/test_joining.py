"""`--from` once for each antenna."""

import numpy as np
import pytest
from driving.commands import lines_in, phones_in, shofa
from driving.signals import cell, simulated
from inputs.iq_files import quantise, write

from shofa import InputError
from shofa.transports import Block, Description
from shofa.transports.base import IDLE
from shofa.transports.joining import JoinedSource


class Scripted:
    def __init__(self, *blocks):
        self.blocks, self.closed = list(blocks), False

    def read(self):
        return self.blocks.pop(0) if self.blocks else None

    def close(self):
        self.closed = True


def counting(start, stop, **description):
    return Block(np.arange(start, stop).astype(np.complex64), start, Description(**description))


def joined(**sources):
    return list(iter(JoinedSource(list(sources), sources.__getitem__).read, None))


def test_sources_are_joined_by_their_samples_index_whatever_their_blocks(caplog):
    first = Scripted(counting(0, 10), counting(10, 30))
    second = Scripted(IDLE, counting(0, 4, live=True), IDLE, counting(6, 25, live=True))
    blocks = joined(first=first, second=second)
    assert sum(block is IDLE for block in blocks) == 2
    blocks = [block for block in blocks if block is not IDLE]
    assert [block.start for block in blocks] == [0, 6, 10]
    assert np.concatenate([block.samples for block in blocks], axis=1).tolist() == [[*range(4), *range(6, 25)]] * 2
    assert (blocks[0].description.antennas, blocks[0].description.live) == (2, True)
    assert "second ends before the other" in caplog.text


def test_sources_that_cannot_be_antennas_are_refused_and_closed():
    with pytest.raises(InputError, match="different rates, 1,000 and 2,000"):
        joined(a=Scripted(counting(0, 9, sample_rate_hz=1e3)), b=Scripted(counting(0, 9, sample_rate_hz=2e3)))
    with pytest.raises(InputError, match="b does not hold plain IQ"):
        joined(a=Scripted(counting(0, 9)), b=Scripted(counting(0, 9, sample_type="uint8")))
    with pytest.raises(InputError, match="names - twice"):
        JoinedSource(["-", "-"], Scripted)
    with pytest.raises(KeyError):
        JoinedSource(["a", "b"], {"a": (opened := Scripted())}.__getitem__)
    assert opened.closed


def test_files_of_different_formats_that_began_apart_are_decoded_together(tmp_path):
    rows, truth = simulated(cell(frames=2, radio__antennas=2, traffic__phones=650, channel__fading="frame"))
    first = write(tmp_path / "a.cf32", np.pad(rows[0], (0, 3000)).tobytes())
    second = write(tmp_path / "b.ci16", quantise(np.pad(rows[1], (3000, 0)) / 20, "ci16"))
    both = ("decode", "--from", first, "--from", second)
    assert "antenna 1 is 3,000 samples (2.93 ms) later" in shofa(*both, "--out", tmp_path / "out").stderr
    assert len(phones_in(lines_in(tmp_path / "out")) & phones_in(truth)) > 0.99 * 1300
    assert (
        "2 times, once for each antenna, but radio.antennas is 4" in shofa(*both, "--scenario=array", status=2).stderr
    )
    assert "is the source" in shofa(*both, "--out", second, "--force", status=2).stderr
