"""A stream tells its decoder [air] and [radio], and nothing that only the simulator may know."""

from dataclasses import replace

import pytest
from driving.signals import cell

from shofa.runner.transmit.world import World
from shofa.scenarios import load
from shofa.scenarios.loading import bundled


@pytest.mark.parametrize("name", bundled())
def test_a_description_holds_only_air_and_radio(name):
    assert set(World(load(name)).description.settings) == {"version", "air", "radio"}


def test_what_is_sent_with_the_samples_does_not_depend_on_the_hidden_tables():
    def descriptions(**hidden):
        blocks = []
        World(cell(**hidden)).run(blocks.append)
        return [replace(block.description, run=None) for block in blocks]

    (plain,) = descriptions(frames=1, traffic__phones=1)
    hidden = {"channel__snr_db": 3, "channel__fading": "frame", "impairments__carrier_offset_hz": 700}
    assert descriptions(seed=77, frames=2, traffic__phones=2, **hidden) == [plain, plain]


def test_a_run_id_does_not_follow_from_the_seed():
    assert len({World(cell()).description.run for _ in range(3)}) == 3
