import pytest

from shofa import InputError
from shofa.cli.options import overrides_from
from shofa.runner.sweeps.grid import parse_grid, warn_of_overridden
from shofa.runner.sweeps.points import make_points
from shofa.scenarios import load


def set_on(name, *sets):
    return load(name, overrides_from(list(sets)))


def test_a_table_sets_the_keys_that_it_names():
    apart = load("irsa", {"air.slots": 100, "air.replicas": 2})
    assert apart.air.scheme == "collision"
    assert load("irsa", {"air": {"slots": 100, "replicas": 2}}) == apart
    assert set_on("irsa", "air={slots=100}", "air={replicas=2}") == apart
    assert make_points("irsa", {}, parse_grid(["air={slots=100,replicas=2}"]))[0].scenario == apart
    assert set_on("irsa", 'air={scheme="Collision",slots=100}') == set_on("irsa", "air.slots=100")
    assert set_on("irsa", 'traffic={model="poisson"}').traffic.phones == 100


def test_the_later_of_two_settings_counts():
    assert set_on("irsa", "air.slots=10", "air={slots=20}").air.slots == 20
    assert set_on("irsa", "air.slots=10", "air={slots=20}", "air.slots=30").air.slots == 30


def test_a_distribution_of_replicas_is_one_value():
    for text in ("air.replicas={4=0.5,5=0.5}", "air={replicas={4=0.5,5=0.5}}"):
        assert set_on("irsa", text).air.replicas == {4: 0.5, 5: 0.5}


@pytest.mark.parametrize("order", [1, -1])
def test_another_scheme_starts_from_its_defaults_and_keeps_what_is_set(order):
    air = set_on("irsa", *["air.slots=77", "air={key=5}", 'air={scheme="coded"}'][::order]).air
    assert (air.scheme, air.slots, air.key, air.replicas) == ("coded", 77, 5, 3)
    with pytest.raises(InputError, match=r"air\.pilots is not"):
        set_on("cell", *["air.pilots=7", 'air={scheme="collision"}'][::order])


def test_in_a_table_too_ebn0_replaces_the_snr():
    assert set_on("cell", "channel={ebn0_db=12}") == set_on("cell", "channel.ebn0_db=12")
    with pytest.raises(InputError, match="both set"):
        set_on("cell", "channel.snr_db=5", "channel={ebn0_db=12}")


def test_a_varied_table_overrides_no_key_without_a_word(caplog):
    grid = parse_grid(['air={scheme="coded"},{slots=50}'])
    assert [point.scenario.air.slots for point in make_points("irsa", {"air.slots": 77}, grid)] == [77, 50]
    warn_of_overridden({"air.slots": 77}, grid)
    assert "air.slots is both set and varied" in caplog.text
    with pytest.raises(InputError, match=r"air\.slots is varied both"):
        parse_grid(["air.slots=1,2", "air={slots=3},{key=1}"])
