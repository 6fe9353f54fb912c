import configparser
import io
import socket
import subprocess
import sys
import tomllib
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from inputs.iq_files import joined, noise, read_samples, take, write
from real_radios.radio_peers import free_port

from shofa import InputError, transports
from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.addresses import is_radio
from shofa.transports.devices import doctor

ROOT = Path(__file__).parents[2]
DOCS = (ROOT / "docs" / "reference" / "transports.md").read_text()
SAMPLES = noise(100)


def test_the_public_names_and_their_fields_are_documented():
    assert transports.__all__ == ["Block", "Description", "Options", "Sink", "Source", "open_sink", "open_source"]
    fields = [name for kind in (Block, Description, Options) for name in kind.__dataclass_fields__]
    assert [name for name in transports.__all__ + fields if f"`{name}" not in DOCS] == []


def test_importing_is_light():
    script = "import sys, shofa.transports; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not modules & {"scipy", "numba", "zmq", "msgpack"}
    assert all(name.startswith("shofa.transports") for name in modules if name.startswith("shofa."))


def test_which_addresses_are_radios():
    assert all(map(is_radio, ["soapy://driver=x", "rtltcp://127.0.0.1", "GNURadio://127.0.0.1:1"]))
    assert not any(map(is_radio, ["-", "soapy.cu8", "tcp://127.0.0.1:1", "ipc://a"]))


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("", "address is empty"),
        ("rtl_tcp://127.0.0.1:1", "did you mean rtltcp://"),
        ("zzz://a", "known: tcp://"),
        ("rtltcp://127.0.0.1:1?gian=3", "did you mean gain"),
        ("rtltcp://127.0.0.1:1?frequency=3", "did you mean freq"),
        ("rtltcp://127.0.0.1:1?gain=loud", "gain is 'loud' but must be a number"),
        ("rtltcp://127.0.0.1:1?freq=nan", "must be a number"),
        ("rtltcp://127.0.0.1:1?gain=1&gain=2", "give gain once"),
        ("rtltcp://127.0.0.1:99999", "port from 1 to 65535"),
        ("gnuradio://127.0.0.1", "HOST:PORT"),
        ("gnuradio://127.0.0.1:1?tag=1", "did you mean tags"),
        ("gnuradio://127.0.0.1:1?tags=yes", "one of 0, 1"),
        ("gnuradio://127.0.0.1:1?socket=push", "opposite a PUSH block, use pull"),
        ("gnuradio://127.0.0.1:1?socket=pull&key=a", "key only on PUB and SUB"),
        ("soapy://driver=filedev,freq=1e9", "belongs after a"),
        ("soapy://driver=filedev?channel=-1", "whole number"),
        ("a.sigmf-meta?chanel=1", "did you mean channel"),
        ("a.cu8?channel=1", "unknown parameter 'channel'"),
    ],
)
def test_bad_addresses(address, cause):
    with pytest.raises(InputError, match=cause):
        open_source(address)


@pytest.mark.parametrize(
    ("address", "options", "cause"),
    [
        ("-", Options(format="u8"), "unknown sample format 'u8'"),
        ("-", Options(rate_hz=0), "positive"),
        ("rtltcp://127.0.0.1:1", Options(rate_hz=500e3), "cannot sample at 500,000"),
    ],
)
def test_bad_options(address, options, cause):
    with pytest.raises(InputError, match=cause):
        open_source(address, options)


@pytest.mark.parametrize("description", [Description(sample_type="float64"), Description(variable_frames=True)])
@pytest.mark.parametrize("address", ["a.cf32", "-", "gnuradio://127.0.0.1:1", "soapy://driver=filedev?freq=1G&gain=0"])
def test_only_sigmf_takes_other_measurements(tmp_path, monkeypatch, address, description):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="write SigMF instead"):
        open_sink(address, description)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("address", "error", "cause"),
    [
        ("a.wav", InputError, "read but not written"),
        ("a.cf64", InputError, "read but not written"),
        ("a.sigmf", InputError, "read but not written"),
        ("rtltcp://127.0.0.1:1", InputError, "cannot send"),
        ("absent/a.cf32", FileNotFoundError, "no folder absent"),
        (".", IsADirectoryError, "is a folder"),
    ],
)
def test_a_refused_sink_leaves_nothing_behind(tmp_path, monkeypatch, address, error, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=cause):
        open_sink(address, Description())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "existing"), [("a.cf32", "a.cf32"), ("a.sigmf-meta", "a.sigmf-data"), ("a.sigmf-data", "a.sigmf-meta")]
)
def test_nothing_is_overwritten_without_force(tmp_path, name, existing):
    old = write(tmp_path / existing, b"precious")
    with pytest.raises(FileExistsError, match=f"{existing} exists; use --force"):
        open_sink(str(tmp_path / name), Description())
    assert list(tmp_path.iterdir()) == [old] and old.read_bytes() == b"precious"
    with closing(open_sink(str(tmp_path / name), Description(), Options(overwrite=True))) as sink:
        sink.write(Block(SAMPLES))
    np.testing.assert_array_equal(read_samples(tmp_path / name), SAMPLES)


def test_forcing_a_file_onto_itself_loses_nothing(tmp_path):
    samples = noise(200_000)
    path = str(write(tmp_path / "a.cf32", samples.tobytes()))
    with closing(open_source(path)) as source, closing(open_sink(path, Description(), Options(overwrite=True))) as sink:
        for block in iter(source.read, None):
            sink.write(block)
    np.testing.assert_array_equal(read_samples(path), samples)


def wheel_of(files, folder):
    """Packed here, because a build backend may need the network."""
    project = tomllib.loads(files.pop("pyproject.toml"))["project"]
    stem = f"{project['name'].replace('-', '_')}-{project['version']}"
    entry_points = configparser.ConfigParser()
    entry_points.read_dict(project["entry-points"])
    entry_points.write(entry_points_text := io.StringIO())
    metadata = {
        "METADATA": f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": entry_points_text.getvalue(),
        "RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as wheel:
        for name, text in (files | {f"{stem}.dist-info/{name}": text for name, text in metadata.items()}).items():
            wheel.writestr(name, text)
    return wheel.filename


def test_the_example_plugin_installs_and_works(tmp_path, monkeypatch):
    files = {name: (ROOT / "examples" / "udp" / name).read_text() for name in ("shofa_udp.py", "pyproject.toml")}
    assert len(files["shofa_udp.py"].splitlines()[2:]) <= 30
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--no-cache-dir", "--disable-pip-version-check"]
    subprocess.run([*install, "--target", tmp_path / "site", wheel_of(files, tmp_path)], check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    port = free_port()
    with closing(open_source(f"udp://127.0.0.1:{port}")) as source, socket.socket(type=socket.SOCK_DGRAM) as sender:
        for data in SAMPLES.tobytes(), b"":
            sender.sendto(data, ("127.0.0.1", port))
        np.testing.assert_array_equal(joined(take(source)), SAMPLES)
    with pytest.raises(InputError, match="udp:// addresses cannot send"):
        open_sink("udp://127.0.0.1:1", Description())
    monkeypatch.setattr(doctor, "USB_DEVICES", tmp_path)
    assert [finding.found for finding in doctor.findings() if finding.name == "udp://"] == [True]


def test_a_broken_plugin_is_named(tmp_path, monkeypatch):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[shofa.transports]\nbroken = no_such_module\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"plugin for broken://.*No module named"):
        open_source("broken://a")
    monkeypatch.setattr(doctor, "USB_DEVICES", tmp_path)
    assert [finding.found for finding in doctor.findings() if finding.name == "broken://"] == [False]
