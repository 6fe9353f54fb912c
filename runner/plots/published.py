"""Published curves of the Eb/N0 that 100 bits from each user need, read from plot data and not from papers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Benchmark:
    conditions: str
    source: str
    loss: float
    antennas: int
    fading: str  # as `channel.fading` has it
    phones: tuple[int, ...]
    curves: dict[str, tuple[float, ...]]  # in dB, by name and credit


_REFERENCE_CURVES = (
    "Curves that Andreev, Rybin and Frolov (IEEE Trans. Commun. 70(12), 2022) compare with in "
    "and-kirill/t_error_coded_cs, not their own scheme."
)
_RAYLEIGH = "30,000 complex symbols, Rayleigh fading, {}, at most 0.1 missed and 0.001 false"

BENCHMARKS = {
    "rayleigh-1": Benchmark(
        _RAYLEIGH.format("1 antenna"),
        _REFERENCE_CURVES,
        0.1,
        1,
        "frame",
        (100, 200, 300, 400, 500, 600),
        {
            "14-fold ALOHA, polar codes": (9.75, 9.90, 10.20, 10.82, 12.17, 15.85),
            "Converse, 1 antenna": (7.49, 7.46, 7.44, 7.40, 7.38, 7.37),
        },
    ),
    "rayleigh-8": Benchmark(
        _RAYLEIGH.format("8 antennas"),
        _REFERENCE_CURVES,
        0.1,
        8,
        "frame",
        (100, 200, 300, 400, 500, 600, 1000),
        {
            "Polar codes, 8 antennas": (-5.50, -5.44, -5.35, -5.23, -5.09, -4.92, -3.92),
            "Converse, 8 antennas": (-8.69, -8.74, -8.77, -8.79, -8.80, -8.82, -8.85),
        },
    ),
    "rayleigh-50": Benchmark(
        "3,200 complex symbols, Rayleigh fading, 50 antennas, missed plus false at most 0.05",
        "Data from the SPCOM 2022 slides in EngProjects/mMTC. FASURA is by Gkagkos, Narayanan, Chamberland and "
        "Georghiades, SPAWC 2022.",
        0.05,
        50,
        "frame",
        (100, 200, 300, 400, 500, 600, 700, 800),
        {
            "FASURA (Gkagkos et al.)": (-12.3, -12.0, -11.65, -11.3, -10.9, -10.2, -9.5, -8.5),
            "Slots with orthogonal pilots (SPCOM 2022)": (-11.35, -11.05, -10.8, -10.25, -9.8, -8.9, -7.85, -6.0),
        },
    ),
    "awgn": Benchmark(
        "30,000 real channel uses, no fading, at most 0.05 missed",
        "ODMA is by Ozates, Kazemi and Duman, as digitised in tonytarizzo/odma-ura. The bound is from the SPCOM 2022 "
        "slides in EngProjects/mMTC.",
        0.05,
        1,
        "none",
        (50, 100, 150, 200, 250, 300),
        {
            "ODMA, polar codes (Ozates et al.)": (0.25, 0.40, 0.98, 1.77, 2.70, 3.65),
            "Random-coding bound (Polyanskiy)": (0.30, 0.40, 0.50, 0.60, 1.25, 1.80),
        },
    ),
}
