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

PEERS = Path(__file__).parents[1] / "peers"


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
    assert result.returncode == 0, result.stderr
    return library


def use_file_driver(monkeypatch):
    """Make `soapy://driver=filedev` work, here and in child processes, and hide every real driver."""
    folder = _build("c++", "file_driver.cpp", "libfiledev.so", "-std=c++17", "-lSoapySDR").parent
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(folder))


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
