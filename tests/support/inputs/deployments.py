"""Small deployments of each kind of scheme."""

from plug_ins.stream_schemes import Windowed

from shofa.scenarios import load
from shofa.schemes import register

SCHEMES = {
    "unslotted": {},
    "coded": {"air": {"scheme": "coded", "slots": 20}, "impairments.phone_ppm": 0},
    "lr-fhss": {"air": {"scheme": "lr-fhss"}, "radio.sample_rate_hz": 250_000, "traffic.payload_bytes": 8},
    "windowed": {"air": {"scheme": "windowed"}, "radio.sample_rate_hz": 250_000, "impairments.phone_ppm": 0},
    "collision": {"air": {"scheme": "collision", "slots": 20}, "impairments.phone_ppm": 0},
}


def sensors(scheme="unslotted", **keys):
    """The bundled scenario, with `traffic__devices` for `traffic.devices`."""
    if scheme == Windowed.name:
        register(Windowed)
    return load("sensors", SCHEMES[scheme] | {key.replace("__", "."): value for key, value in keys.items()})


def placed(*places_m):
    """A traffic script that puts the devices here, and leaves their traffic as it is."""

    def script(cell):
        cell.places_m = places_m
        yield from cell.scenario_traffic()

    return script
