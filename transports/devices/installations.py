"""Where each operating system's installers put radio software, and how a user there gets it."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

# Homebrew on Apple silicon, Homebrew on Intel, and MacPorts.
MAC_PREFIXES = (Path("/opt/homebrew"), Path("/usr/local"), Path("/opt/local"))


@dataclass(frozen=True, kw_only=True)
class Advice:
    soapy: str
    soapy_modules: str
    rtl_tcp: str
    gnuradio: str


_LINUX = Advice(
    soapy="install SoapySDR 0.8 and your radio's module (Debian: apt install libsoapysdr0.8 soapysdr-module-rtlsdr)",
    soapy_modules="apt install soapysdr-module-rtlsdr (or -hackrf, -airspy, -lms7, -uhd, -bladerf)",
    rtl_tcp="apt install rtl-sdr",
    gnuradio="apt install gnuradio",
)
_MACOS = Advice(
    soapy="install SoapySDR 0.8 and your radio's module (Homebrew: brew install soapysdr soapyrtlsdr)",
    soapy_modules="brew install soapyrtlsdr (or soapyhackrf), or install radioconda, which has more modules",
    rtl_tcp="brew install librtlsdr",
    gnuradio="brew install gnuradio, or install radioconda",
)
_WINDOWS = Advice(
    soapy="install radioconda or PothosSDR, or put the folder that holds SoapySDR.dll (version 0.8) on PATH",
    soapy_modules="install radioconda or PothosSDR; a USB radio may also need the WinUSB driver, which Zadig installs",
    rtl_tcp="install radioconda or PothosSDR",
    gnuradio="install radioconda",
)


def system() -> str:
    """`win32`, `darwin`, or another value of `sys.platform`."""
    return sys.platform


def advice() -> Advice:
    return {"win32": _WINDOWS, "darwin": _MACOS}.get(system(), _LINUX)


def soapy_libraries(abi: str) -> list[Path]:
    """The SoapySDR libraries that are installed where the system's loader may not look, the likeliest first."""
    name = {"win32": "SoapySDR.dll", "darwin": f"libSoapySDR.{abi}.dylib"}.get(system(), f"libSoapySDR.so.{abi}")
    folders = _program_folders() if system() == "win32" else [prefix / "lib" for prefix in _prefixes()]
    return [folder / name for folder in dict.fromkeys(folders) if os.path.isfile(folder / name)]


def program_path() -> str:
    """PATH, with the installers' folders added."""
    return os.pathsep.join(map(str, _program_folders()))


def pythons() -> list[str]:
    """The installers' own Pythons, which can import the GNU Radio that came with them."""
    if system() == "win32":
        found = [prefix / "python.exe" for prefix in _conda_prefixes()]
    else:
        found = [prefix / "bin" / "python3" for prefix in _prefixes()]
    # A Mac's /usr/bin/python3 may only offer to install Apple's developer tools.
    found = [Path("/usr/bin/python3"), *found] if system() == "linux" else found
    return [str(python) for python in found if os.path.isfile(python)]


def _program_folders() -> list[Path]:
    on_path = [Path(folder) for folder in os.get_exec_path() if os.path.isabs(folder)]
    if system() != "win32":
        return on_path + [prefix / "bin" for prefix in _prefixes()]
    conda = [prefix / "Library" / "bin" for prefix in _conda_prefixes()]
    pothos = [folder / "PothosSDR" / "bin" for folder in _folders_in("PROGRAMFILES")]
    return on_path + conda + pothos


def _prefixes() -> list[Path]:
    """Folders that have a `lib` and a `bin`, on systems other than Windows."""
    return [*_conda_prefixes(), *_folders_in("HOMEBREW_PREFIX"), *(MAC_PREFIXES if system() == "darwin" else ())]


def _conda_prefixes() -> list[Path]:
    """The environment in use, and then radioconda's default places."""
    homes = _folders_in("USERPROFILE", "LOCALAPPDATA", "PROGRAMDATA") if system() == "win32" else _folders_in("HOME")
    return [*_folders_in("CONDA_PREFIX"), Path(sys.base_prefix), *(home / "radioconda" for home in homes)]


def _folders_in(*variables: str) -> list[Path]:
    return [Path(os.environ[variable]) for variable in variables if os.environ.get(variable)]
