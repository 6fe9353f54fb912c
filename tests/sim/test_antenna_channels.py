"""What the simulator gives each antenna."""

import numpy as np
import pytest
from driving.signals import cell, simulated
from scipy import special

from shofa import InputError
from shofa.radio.impairments import ImpairedReceiver
from shofa.radio.resample import Resampler
from shofa.radio.settings import Impairments, Radio
from shofa.runner import run
from shofa.runner.transmit.world import World
from shofa.sim.channel import fading_gains
from shofa.sim.settings import Channel


def covariance(rows):
    return rows @ rows.conj().T / rows.shape[1]


def heard(script=None, **keys):
    blocks = []
    World(cell("array", frames=1, radio__link="symbols", **keys)).run(blocks.append, None, script)
    return np.concatenate([block.samples for block in blocks], axis=1)


def gains(**channel):
    return fading_gains(Channel(**channel), np.arange(10_000), np.zeros((10_000, 1)), np.random.default_rng(1), True, 4)


@pytest.mark.parametrize("channel", [{}, {"fading": "frame", "doppler_hz": 50}])
@pytest.mark.parametrize("alike", [0, 0.8])
def test_antennas_fade_apart_or_as_alike_as_set(channel, alike):
    apart = np.abs(np.subtract.outer(range(4), range(4)))
    drawn = gains(antenna_correlation=alike, **channel)[..., 0]
    assert covariance(drawn) == pytest.approx(alike**apart, abs=0.04)


@pytest.mark.parametrize("name", ["array", "unslotted"])
@pytest.mark.parametrize("doppler_hz", [0, 50])
def test_the_samples_of_each_antenna_carry_its_own_gains(name, doppler_hz):
    keys = {"channel__fading": "frame", "channel__doppler_hz": doppler_hz, "channel__snr_db": 60}
    samples, _ = simulated(cell(name, frames=1, traffic__phones=200, radio__antennas=3, **keys))
    # 200 phones leave a correlation of about 0.07 by chance.
    assert np.abs(np.corrcoef(samples)) == pytest.approx(np.eye(3), abs=0.25)


@pytest.mark.parametrize("channel", [{"fading": "none"}, {"rician_k": 1e6}])
def test_a_line_of_sight_is_a_plane_wave_from_the_phones_own_direction(channel):
    drawn = gains(**channel)[..., 0]
    steps = drawn[1:] / drawn[:-1]
    assert np.abs(np.abs(drawn) - 1).max() < 0.01 and np.abs(steps - steps[0]).max() < 0.02
    assert covariance(drawn)[0] == pytest.approx(special.j0(np.pi * np.arange(4)), abs=0.03)


def test_noise_is_each_antennas_own_and_an_interferer_is_common_to_all(tmp_path):
    assert covariance(heard(traffic__phones=0)) == pytest.approx(0.1 * np.eye(4), abs=0.004)
    np.random.default_rng(1).normal(size=200_000).astype(np.float32).tofile(path := tmp_path / "other.cf32")
    assert covariance(heard(traffic__phones=0, channel__background=path)) == pytest.approx(0.1 * np.eye(4), abs=0.004)
    rows = heard(traffic__phones=0, channel__background=path, channel__background_db=20)
    assert np.linalg.eigvalsh(covariance(rows.astype(complex))) == pytest.approx([0.1, 0.1, 0.1, 400], rel=0.04)


def test_a_script_gives_one_row_of_gains_or_one_for_each_antenna():
    def each(bursts, rng):
        return np.outer(1j ** np.arange(bursts.antennas), np.ones(len(bursts.ids)))

    keys = {"traffic__phones": 5, "channel__snr_db": 300}
    same, turned = heard(lambda bursts, rng: np.ones(len(bursts.ids)), **keys), heard(each, **keys)
    assert np.abs(same).max() > 0.9 and np.abs(same - same[0]).max() < 1e-6
    assert np.abs(turned - same * [[1], [1j], [-1], [-1j]]).max() < 1e-6
    assert run(cell(frames=1, traffic__phones=5), channel=each).decoded == 5
    with pytest.raises(InputError, match=r"for each of the 4 antennas, got an array of shape \(2, 15\)"):
        heard(lambda bursts, rng: np.ones((2, 15)), **keys)


@pytest.mark.parametrize("name", ["array", "unslotted"])
def test_the_truths_snr_is_the_sum_of_the_antennas(name):
    def channel(bursts, rng):
        return np.outer([1, 2j, 0, -2], np.ones(len(bursts.ids)))

    truths, scenario = [], cell(name, frames=1, traffic__phones=2, radio__antennas=4, channel__snr_db=10)
    run(scenario, channel=channel, on_frame=lambda line, truth: truths.append(truth))
    assert list(truths[0]["bursts"]["snr_db"]) == pytest.approx([10 + 10 * np.log10(1 + 4 + 0 + 4)] * 6, abs=0.01)


def test_each_antenna_has_its_own_chain_and_all_share_a_clock():
    rows = (np.random.default_rng(1).normal(size=(3, 4000, 2)) @ [1, 1j]).astype(np.complex64)
    shared = {"carrier_offset_hz": 900, "clock_ppm": 80, "drop_samples": 7, "drop_every_s": 0.001}
    own = {"antenna_gain_db": (0, -20, 6), "antenna_phase_deg": (0, 90, 180), "dc_offset": 0.5}
    together = ImpairedReceiver(Impairments(**shared, **own), Radio(antennas=3), 2.0).apply(rows)
    alone = np.array([ImpairedReceiver(Impairments(**shared), Radio(), 2.0).apply(row) for row in rows])
    offsets = together - alone * [[1], [0.1j], [-(10**0.3)]]
    assert np.abs(offsets - offsets[:, :1]).max() < 1e-5 and np.abs(offsets[:, 0]) == pytest.approx([1] * 3, rel=1e-4)
    assert np.abs(offsets[:, 0] - np.roll(offsets[:, 0], 1)).min() > 0.5
    resampler = Resampler(1.3)
    assert np.array_equal(resampler.push(rows)[2], Resampler(1.3).push(rows[2])) and len(resampler.flush()) == 3
