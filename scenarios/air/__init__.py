"""The [air] table: each scheme's settings. A decoder is told these and [radio], and nothing else."""

from importlib import import_module

from ...schemes.settings import Air

__all__: list[str] = []

# Scheme `a-b` keeps its settings in `a_b.py` here, as the class `ABAir`, and its behaviour in `runner/schemes/a_b.py`,
# as `ABScheme`. Both load only when the scheme is used.
SCHEMES = ("coded", "collision", "known-gains", "phase", "integer", "energy", "magnitude", "tomography", "coherent")


def scheme_class(scheme: str, package: str, suffix: str) -> type:
    name = f".{scheme.replace('-', '_')}"
    if scheme in ("coded", "tomography"):
        name, package = f"{name}.{'settings' if suffix == 'Air' else 'scheme'}", "shofa.schemes"
    module = import_module(name, package)
    return getattr(module, scheme.title().replace("-", "") + suffix)


def air_class(scheme: str) -> type[Air]:
    return scheme_class(scheme, __name__, "Air")
