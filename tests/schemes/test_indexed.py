"""The `indexed` scheme: its waveform, its energy beside the published curves, and bad input."""

import numpy as np
import pytest
from driving.commands import ROOT, phones_in
from references import reference_indexed
from references.measured_energy import ebn0_in_samples_db
from scipy import stats

from shofa import InputError
from shofa.runner import decode, frames, run
from shofa.runner.plots.published import BENCHMARKS
from shofa.runner.transmit.messages import transmit
from shofa.scenarios import load
from shofa.scenarios.validation import scenario_from
from shofa.transports import Options

SMALL = {"slots": 3, "index_bits": 9, "pilot_symbols": 64, "data_symbols": 256}


def indexed(keys=(), air=SMALL):
    tables = {"air": {"scheme": "indexed"} | air, "radio": {"link": "symbols"}, "traffic": {"phones": 9}}
    return load(scenario_from(tables), {"frames": 2} | dict(keys))


def sent_in(scenario):
    return {(frame.number, id) for frame in frames(scenario) for id in frame.truth.ids}


def found_in(samples, scenario):
    return {phone[:2] for phone in phones_in(decode(samples, scenario))}


@pytest.mark.parametrize(
    "air",
    [
        {},
        SMALL | {"key": 2**62 + 5, "slots": 40, "id_bits": 48, "payload_bits": 201, "data_symbols": 300},
        {"slots": 5, "id_bits": 7, "payload_bits": 0, "index_bits": 3, "pilot_symbols": 20, "data_symbols": 45},
    ],
)
def test_transmit_matches_an_independent_transmitter_whose_phones_decode(air, tmp_path):
    scenario = indexed(air=air)
    rng, bits = np.random.default_rng(1), scenario.air.payload_bits
    rows = [(n // 2, 2**scenario.air.id_bits - 1 - n, int.from_bytes(rng.bytes(32)) >> 256 - bits) for n in range(4)]
    (tmp_path / "in.csv").write_text("frame,id,payload\n" + "".join(f"{f},{i},{p:x}\n" for f, i, p in rows))
    transmit(scenario, tmp_path / "in.csv", str(tmp_path / "out.sigmf-meta"), Options())
    theirs = np.zeros((2, scenario.air.slots, scenario.air.burst_symbols), np.complex64)
    for row in rows:
        slot, *_, burst = reference_indexed.phone(*row, **air)
        theirs[row[0], slot] += burst
    np.testing.assert_allclose(np.fromfile(tmp_path / "out.sigmf-data", np.complex64), theirs.ravel(), atol=1e-5)
    assert phones_in(decode(theirs.ravel(), scenario)) == {(f, i, p.to_bytes(-(-bits // 8)).hex()) for f, i, p in rows}


def test_the_docs_test_vector_is_the_reference_transmitters():
    page = (ROOT / "docs" / "reference" / "indexed.md").read_text()
    slot, pilot, check, sent, burst = reference_indexed.phone(12, 0x12345678, 0xC0FFEE)
    first = f"{burst[0].real:.4f}{burst[0].imag:+.4f}j"
    assert f"| {slot} | {pilot} | `{check:03x}` | `{np.packbits(sent).tobytes().hex()[:16]}` | {first} |" in page


def test_counting_ids_with_one_payload_spread_over_slots_and_pilots():
    def traffic(cell):
        for id in range(600):
            cell.wake(id=id, payload=0)
        yield cell.next_frame()

    (frame,) = frames(indexed({"frames": 1}, air={}), traffic=traffic)
    assert stats.chisquare(np.bincount(frame.truth.slots)).pvalue > 1e-3
    assert len(set(zip(frame.truth.slots, frame.truth.pilots, strict=True))) > 570


@pytest.mark.parametrize(
    ("name", "published", "count", "least"),
    [
        ("benchmark-rayleigh", "rayleigh-1", 40, 0.075),
        ("benchmark-8-antennas", "rayleigh-8", 15, 0.035),
        ("benchmark-50-antennas", "rayleigh-50", 6, 0.002),
    ],
)
def test_a_benchmark_meets_its_loss_below_the_published_curve(name, published, count, least):
    curve = BENCHMARKS[published]
    ebn0_db = next(iter(curve.curves.values()))[0] - 0.15
    scenario = load(name, {"frames": count, "channel.ebn0_db": ebn0_db})
    summary = run(scenario)
    assert least < summary.loss_rate < curve.loss and summary.false <= 0.001 * summary.sent + 1
    assert summary.frame_symbols <= int(curve.conditions.split()[0].replace(",", ""))
    assert (scenario.air.id_bits + scenario.air.payload_bits, scenario.radio.antennas) == (100, curve.antennas)
    # Three standard deviations of the mean of so many gains.
    tolerance_db = 13 / np.sqrt(100 * min(count, 10) * curve.antennas) + 0.02
    assert ebn0_in_samples_db(load(scenario, {"frames": min(count, 10)})) == pytest.approx(ebn0_db, abs=tolerance_db)


def test_a_crowded_frame_is_peeled_from_the_strongest_phone_down():
    summary = run(load("benchmark-rayleigh", {"frames": 4, "traffic.phones": 500, "channel.ebn0_db": 12}))
    assert 0.04 < summary.loss_rate < 0.085 and summary.false <= 2


@pytest.mark.parametrize("keys", [{"radio.link": "waveform"}, {"channel.snr_db": 200}, {"radio.antennas": 3}])
def test_strong_phones_all_decode_with_nothing_false_or_stuck(keys):
    summary = run(indexed({"frames": 4, "channel.snr_db": 30} | keys))
    assert (summary.decoded, summary.false, summary.unresolved_slots) == (36, 0, 0)


@pytest.mark.parametrize("fault", ["dead", "copy", "weak", "jammed", "tiny", "huge"])
def test_a_faulty_antenna_or_an_odd_scale_costs_no_phone(fault):
    scenario = indexed({"radio.antennas": 4, "channel.snr_db": 5})
    samples = np.concatenate([frame.samples for frame in frames(scenario)], axis=1)
    if fault == "jammed":
        samples += np.outer([1, 1j, -1, 1], 30 * np.exp(7j * np.random.default_rng(1).random(samples.shape[1])))
    samples[1] = {"dead": 0, "copy": samples[0], "weak": samples[1] / 30}.get(fault, samples[1])
    samples *= {"tiny": 1e-20, "huge": 1e12}.get(fault, 1)
    assert found_in(samples, scenario) == sent_in(scenario)


def test_noise_silence_and_a_carrier_give_no_phones():
    scenario, length = indexed(), 3 * 320
    noise = np.random.default_rng(1).standard_normal(2 * 60 * length).view(complex)
    samples = np.concatenate([noise, np.zeros(length), np.ones(length), np.exp(0.3j * np.arange(length))])
    assert found_in(samples, scenario) == set()


def test_an_overloaded_slot_gives_no_false_phones():
    summary = run(indexed({"frames": 1, "traffic.phones": 40, "channel.fading": "none", "air.slots": 1}))
    assert summary.loss_rate > 0.9 and summary.false == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"air.index_bits": 1}, "must be in 2..17"),
        ({"air.index_bits": 18}, "must be in 2..17"),
        ({"air.id_bits": 9, "air.payload_bits": 0}, "fewer than the message's 9 bits"),
        ({"air.data_symbols": 127}, "needs at least 128"),
        ({"air.replicas": 2}, "air.replicas"),
    ],
)
def test_settings_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        indexed(keys)


def test_a_slot_with_a_pilot_that_cannot_be_read_is_stuck():
    scenario = indexed({"frames": 1, "traffic.phones": 1})
    (frame,) = frames(scenario)
    symbols = frame.symbols.copy()
    symbols[:, 64:] = np.random.default_rng(1).permuted(symbols[:, 64:], axis=1)
    (line,) = decode(symbols.ravel(), scenario)
    assert (line["phones"], line["unresolved_slots"]) == ([], 1)
