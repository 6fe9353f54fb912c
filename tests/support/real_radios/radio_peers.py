"""The real programs that stand in front of radios, set up to run without one."""

import contextlib
import functools
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from shofa.transports.devices.doctor import gnuradio_python as find_gnuradio

PEERS = Path(__file__).parents[2] / "peers"


def missing(reason):
    (pytest.fail if os.environ.get("SHOFA_REQUIRE_PEERS") == "1" else pytest.skip)(reason)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(command, **options):
    """A process that is gone when the block ends."""
    with subprocess.Popen([str(word) for word in command], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@functools.cache
def _build_folder():
    return tempfile.TemporaryDirectory(prefix="shofa-peers-")


@functools.cache
def _build(compiler, source, name, *flags):
    if not shutil.which(compiler):
        missing(f"needs {compiler} (apt install build-essential)")
    library = Path(_build_folder().name) / source / name
    library.parent.mkdir(exist_ok=True)
    command = [compiler, "-shared", "-fPIC", PEERS / source, *flags, "-o", library]
    result = subprocess.run(command, capture_output=True, text=True)
    if re.search("SoapySDR/Device.hpp.*(No such file|not found)", result.stderr):
        missing("needs SoapySDR's headers (apt install libsoapysdr-dev)")
    if re.search("libusb.h.*(No such file|not found)", result.stderr):
        missing("needs libusb's headers (apt install libusb-1.0-0-dev)")
    assert result.returncode == 0, result.stderr
    return library


def use_file_driver(monkeypatch):
    """Make `soapy://driver=filedev` and `habits` work, here and in child processes, and hide every real driver."""
    # In one module, since SoapySDR loads its modules only once in a process.
    flags = PEERS / "habits_driver.cpp", "-std=c++17", "-lSoapySDR"
    folder = _build("c++", "file_driver.cpp", "libfiledev.so", *flags).parent
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(folder))


def use_hackrf(monkeypatch, air_file):
    """`use_hackrf`: in child processes, `soapy://driver=hackrf?freq=915M&gain=0` airs through Debian's driver.

    `air_file` gets ci8 (signed bytes) at the device's rate: a whole number of MS/s, so 2 MS/s for a scenario of
    1.024 MS/s. Silence stands before and after the signal. Returns the file in which the device logs its settings.
    """
    log = Path(f"{air_file}.settings")
    stand_in = _build("cc", "stand_in_hackrf.c", "stand_in_hackrf.so", "-lpthread")
    _use_real_driver(monkeypatch, "HackRF", stand_in, HACKRF_AIR=air_file, HACKRF_LOG=log)
    return log


def use_rtlsdr(monkeypatch, samples_file):
    """`use_rtlsdr`: in child processes, `soapy://driver=rtlsdr?idle=1` hears a file through Debian's driver.

    `samples_file` is cu8 (a HackRF's bytes XOR 0x80), played in real time at whatever rate is asked for: give
    `--rate 2e6` for what a HackRF aired. Nothing follows its end, so `idle` ends the stream. The driver drops what
    came before the first read, and holds 15 transfers of 131,072 samples. Returns the file of logged settings.
    """
    log = Path(f"{samples_file}.settings")
    stand_in = _build("cc", "stand_in_dongle.c", "stand_in_dongle.so")
    _use_real_driver(monkeypatch, "rtlsdr", stand_in, DONGLE_IQ=samples_file, DONGLE_LOG=log, DONGLE_ENDS=1)
    return log


def _use_real_driver(monkeypatch, name, stand_in, **variables):
    """Show child processes this one driver, over its stand-in, so that no real radio can be reached."""
    modules = sorted(Path("/usr/lib").glob(f"*/SoapySDR/modules0.8/lib{name}Support.so"))
    if not modules:
        missing(f"needs SoapySDR's {name} module (apt install soapysdr0.8-module-{name.lower()})")
    variables |= {"LD_PRELOAD": stand_in, "SOAPY_SDR_PLUGIN_PATH": modules[0], "SOAPY_SDR_ROOT": stand_in.parent}
    for variable, value in variables.items():
        monkeypatch.setenv(variable, str(value))


@functools.cache
def gnuradio_python():
    found = find_gnuradio()
    if not found:
        missing("needs GNU Radio (apt install gnuradio)")
    return found[0]


@contextlib.contextmanager
def rtl_tcp(samples_file, port):
    """Debian's rtl_tcp, listening, with a file for its dongle."""
    if not shutil.which("rtl_tcp"):
        missing("needs rtl_tcp (apt install rtl-sdr)")
    dongle = _build("cc", "stand_in_dongle.c", "stand_in_dongle.so")
    environment = os.environ | {"LD_PRELOAD": str(dongle), "DONGLE_IQ": str(samples_file)}
    command = ["stdbuf", "-oL", "rtl_tcp", "-a", "127.0.0.1", "-p", port]
    with running(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        assert any(line.startswith("listening") for line in server.stdout), "rtl_tcp did not start"
        _wait_until_listening(port)
        yield server


def _wait_until_listening(port):
    """rtl_tcp says that it listens just before it does, and a trial connection would use up its one client."""
    entry = f"0100007F:{port:04X} 00000000:0000 0A"
    deadline = time.monotonic() + 30
    while entry not in Path("/proc/net/tcp").read_text():
        assert time.monotonic() < deadline, "rtl_tcp does not listen"
        time.sleep(0.005)
