"""What is installed for working with radios, and the kernel cache. Nothing here opens a device or a connection."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from ..addresses import ENTRY_POINT_GROUP, plugins
from . import installations, soapy_library

USB_DEVICES = Path("/sys/bus/usb/devices")
_USB_RADIOS = {
    "0bda:2832": "RTL-SDR",
    "0bda:2838": "RTL-SDR",
    "1d50:6089": "HackRF One",
    "1d50:60a1": "Airspy",
    "1d50:6108": "LimeSDR",
    "0403:601f": "LimeSDR Mini (or another device with its FT601 chip)",
    "0456:b673": "ADALM-Pluto",
    "2cf0:5246": "bladeRF",
    "2cf0:5250": "bladeRF 2.0",
    "2500:0020": "USRP B200",
    "2500:0021": "USRP B200mini",
    "2500:0022": "USRP B205mini",
}


@dataclass(frozen=True)
class Finding:
    name: str
    found: bool
    detail: str
    install: str  # how to get it


def findings() -> list[Finding]:
    return [_kernel_cache(), _zeromq(), *_soapy(), _rtl_tcp(), _gnuradio(), _usb_radios(), *_plugins()]


def gnuradio_python() -> tuple[str, str] | None:
    """The Python that can run flowgraphs, and its GNU Radio's version. It is seldom a virtual environment's."""
    script = "from gnuradio import gr, zeromq; print(gr.version())"
    for python in dict.fromkeys(filter(None, (*installations.pythons(), shutil.which("python3"), sys.executable))):
        try:
            result = subprocess.run([python, "-I", "-c", script], capture_output=True, timeout=60)
        except (OSError, subprocess.TimeoutExpired):
            continue
        if result.returncode == 0:
            return python, result.stdout.decode(errors="replace").strip()
    return None


def _kernel_cache() -> Finding:
    from ...jit import cache_state

    name, mend = "kernel cache", "set NUMBA_CACHE_DIR to a folder that can be written"
    if not (state := cache_state()):
        return Finding(name, False, "no folder can be written, so every run compiles anew", mend)
    folder, whole, unusable = state
    again = f"; {unusable} damaged or outdated, to be compiled again when needed" if unusable else ""
    return Finding(name, True, f"{whole} compiled kernels under {folder}{again}", mend)


def _zeromq() -> Finding:
    name, install = "ZeroMQ", "pip install pyzmq"
    try:
        import zmq
    except ImportError as error:
        return Finding(name, False, str(error), install)
    return Finding(name, True, f"libzmq {zmq.zmq_version()}, {'with' if zmq.has('curve') else 'no'} CURVE", install)


def _soapy() -> list[Finding]:
    advice = installations.advice()
    try:
        version = soapy_library.load_library().SoapySDR_getLibVersion().decode()
    except (FileNotFoundError, ValueError) as error:
        return [Finding("SoapySDR", False, str(error).rpartition(";")[0], advice.soapy)]
    modules = [Path(path).stem.removeprefix("lib").removesuffix("Support") for path in soapy_library.module_paths()]
    return [
        Finding("SoapySDR", True, f"version {version}, for soapy://", advice.soapy),
        Finding("SoapySDR drivers", bool(modules), ", ".join(modules) or "no driver module", advice.soapy_modules),
    ]


def _rtl_tcp() -> Finding:
    path = shutil.which("rtl_tcp", path=installations.program_path())
    detail = path or "needed only where the dongle is plugged in"
    return Finding("rtl_tcp", bool(path), detail, installations.advice().rtl_tcp)


def _gnuradio() -> Finding:
    found = gnuradio_python()
    detail = f"version {found[1]}; run flowgraphs with {found[0]}" if found else "needed only to run flowgraphs"
    return Finding("GNU Radio", bool(found), detail, installations.advice().gnuradio)


def _usb_radios() -> Finding:
    """From the list that Linux keeps, so that a radio in use is not disturbed."""
    if installations.system() != "linux":
        return Finding("USB radios", False, "shofa can list them only on Linux", "`SoapySDRUtil --find` lists them")
    radios = []
    for device in sorted(USB_DEVICES.glob("*")):
        try:
            identity = ":".join((device / name).read_text("ascii").strip() for name in ("idVendor", "idProduct"))
        except OSError:
            continue
        radios += [_USB_RADIOS[identity]] if identity in _USB_RADIOS else []
    detail = ", ".join(radios) or "none of the common ones is listed"
    return Finding("USB radios", bool(radios), detail, "plug one in; `SoapySDRUtil --find` searches for other kinds")


def _plugins() -> list[Finding]:
    found = []
    for kind, point in sorted(plugins().items()):
        install = f"reinstall the package that adds {kind} to {ENTRY_POINT_GROUP}"
        try:
            point.load()
            found.append(Finding(f"{kind}://", True, f"plugin {point.value}", install))
        except Exception as error:
            found.append(Finding(f"{kind}://", False, f"plugin {point.value} failed to load: {error}", install))
    return found
