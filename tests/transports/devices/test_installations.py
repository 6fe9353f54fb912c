"""Other systems' folders, laid out here with this machine's SoapySDR library in them."""

import ctypes
import ctypes.util
import os
from pathlib import Path

import pytest
from real_radios.radio_peers import missing

from shofa import InputError
from shofa.transports.devices import doctor, installations, soapy_library

VARIABLES = ("HOME", "USERPROFILE", "LOCALAPPDATA", "PROGRAMDATA", "PROGRAMFILES", "CONDA_PREFIX", "PATH")
DYLIB = "lib/libSoapySDR.0.8.dylib"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Each variable names a folder of its own name, and the system's loader finds nothing."""
    real = next(Path("/usr/lib").glob("*/libSoapySDR.so.0.8"), None) or missing("needs Debian's SoapySDR")
    for variable in VARIABLES:
        monkeypatch.setenv(variable, str(tmp_path / variable))
    monkeypatch.setattr(installations, "MAC_PREFIXES", (tmp_path / "homebrew",))
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None)
    load = ctypes.CDLL
    monkeypatch.setattr(ctypes, "CDLL", lambda name: load(name if os.path.isabs(name) else f"absent-{name}"))

    def install(system, place=None):
        monkeypatch.setattr(installations, "system", lambda: system)
        if place:
            (tmp_path / place).parent.mkdir(parents=True)
            (tmp_path / place).symlink_to(real)

    soapy_library.load_library.cache_clear()
    yield install
    soapy_library.load_library.cache_clear()


@pytest.mark.parametrize(
    ("system", "place"),
    [
        ("darwin", f"homebrew/{DYLIB}"),
        ("darwin", f"HOME/radioconda/{DYLIB}"),
        ("linux", "HOME/radioconda/lib/libSoapySDR.so.0.8"),
        ("linux", "CONDA_PREFIX/lib/libSoapySDR.so.0.8"),
        ("win32", "USERPROFILE/radioconda/Library/bin/SoapySDR.dll"),
        ("win32", "LOCALAPPDATA/radioconda/Library/bin/SoapySDR.dll"),
        ("win32", "PROGRAMDATA/radioconda/Library/bin/SoapySDR.dll"),
        ("win32", "CONDA_PREFIX/Library/bin/SoapySDR.dll"),
        ("win32", "PROGRAMFILES/PothosSDR/bin/SoapySDR.dll"),
        ("win32", "PATH/SoapySDR.dll"),
    ],
)
def test_the_library_is_found_where_installers_put_it(install, tmp_path, system, place):
    install(system, place)
    assert soapy_library.load_library()._name == str(tmp_path / place)
    # The driver modules' own DLLs are in the same folder.
    assert (os.get_exec_path()[0] == str((tmp_path / place).parent)) == (system == "win32")


def test_a_library_that_does_not_load_is_named_unless_another_does(install, tmp_path):
    install("darwin")
    broken = tmp_path / "CONDA_PREFIX" / DYLIB
    broken.parent.mkdir(parents=True)
    broken.write_bytes(b"for another processor")
    with pytest.raises(InputError, match=rf"{broken} cannot be loaded.*brew install"):
        soapy_library.load_library()
    install("darwin", f"homebrew/{DYLIB}")
    assert soapy_library.load_library()._name == str(tmp_path / "homebrew" / DYLIB)


@pytest.mark.parametrize(("system", "words"), [("linux", "apt install"), ("darwin", "brew"), ("win32", "radioconda")])
def test_the_doctor_advises_for_the_users_system(install, monkeypatch, system, words):
    install(system)
    monkeypatch.setattr(doctor, "gnuradio_python", lambda: None)
    found = {finding.name: finding for finding in doctor.findings()}
    assert all(not found[name].found and words in found[name].install for name in ("SoapySDR", "rtl_tcp", "GNU Radio"))
    assert system == "linux" or not any("apt " in finding.install for finding in found.values())
    assert ("only on Linux" in found["USB radios"].detail) == (system != "linux")
