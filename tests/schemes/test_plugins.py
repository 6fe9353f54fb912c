"""Other people's schemes: the ODMA example as an installed package, broken plug-ins, and schemes from a script."""

import ast
import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from driving.commands import ROOT, lines_in, phones_in, shofa, summary_of

from shofa import InputError
from shofa.runner import run
from shofa.scenarios import load
from shofa.scenarios.validation import receiver_settings
from shofa.schemes import SlottedScheme, register, registry

EXAMPLE = ROOT / "examples" / "odma"
QUICK = (EXAMPLE / "odma.toml", "--frames=2", "--set=air.pattern_bits=9", "--set=channel.snr_db=0")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """An environment with the example installed by pip, beside two plug-ins that are broken."""
    folder = tmp_path_factory.mktemp("plugins")
    shutil.copytree(EXAMPLE, folder / "source")
    offline = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, folder / "source"], check=True, capture_output=True
    )
    (info := folder / "site" / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[shofa.schemes]\nabsent = no_such_module:Scheme\nwrong = json:loads\n")
    return {
        "env": os.environ
        | {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))}
    }


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_an_installed_scheme_runs_records_and_sweeps(installed, tmp_path):
    recording, results = tmp_path / "a.sigmf-meta", tmp_path / "results"
    live = ("--set=traffic.phones=5", "--set=radio.link=waveform", "--record", recording, "--out", results)
    summary = summary_of("run", *QUICK, *live, **installed)
    assert (summary["decoded"], summary["false"], summary["ebn0_db"]) == (10, 0, pytest.approx(7.093, abs=0.001))
    shofa("decode", "--from", recording, "--set=air.list_size=4", "--out", tmp_path / "again", **installed)
    assert phones_in(lines_in(tmp_path / "again")) == phones_in(lines_in(results))
    points = summary_of("sweep", *QUICK, "--vary=traffic.phones=2,4", "--out", tmp_path / "out.csv", **installed)[
        "points"
    ]
    assert [(point["sent"], point["lost"]) for point in points] == [(4, 0), (8, 0)]
    assert "air.scheme 'odma' is unknown" in shofa("decode", "--from", recording, status=2).stderr


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "No module named 'no_such_module'"), ("wrong", "must be a subclass")]
)
def test_a_broken_plug_in_gets_one_message(installed, name, cause):
    [said] = shofa("run", f"--set=air.scheme={name}", status=2, **installed).stderr.splitlines()
    assert cause in said and f'the plug-in for the scheme "{name}"' in said


@pytest.mark.parametrize("name", ["this", "this:s", "shofa.schemes.collision:CollisionScheme"])
def test_a_streams_scheme_never_imports_a_module(name):
    with pytest.raises(InputError, match="is unknown"):
        receiver_settings({"air": {"scheme": name}})
    assert "this" not in sys.modules


def test_the_examples_use_public_names_only():
    for path in (EXAMPLE / "shofa_odma.py", ROOT / "scenarios" / "examples" / "own_receiver.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("shofa"):
                assert {alias.name for alias in node.names} <= set(
                    __import__(node.module, fromlist=["__all__"]).__all__
                )
            assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_") and node.attr != "__init__")
        assert len(path.read_text().splitlines()) < 200


@pytest.mark.parametrize(("phones", "published_db"), [(50, 0.25), (100, 0.40)])
def test_odma_needs_the_published_energy_to_within_half_a_decibel(phones, published_db):
    register(runpy.run_path(str(EXAMPLE / "shofa_odma.py"))["Odma"])
    for step_db, frames in ((0.5, 3), (-0.5, 2)):
        keys = {"frames": frames, "traffic.phones": phones, "channel.snr_db": published_db + step_db - 7.093}
        summary = run(load(EXAMPLE / "odma.toml", keys))
        assert summary.ebn0_db == pytest.approx(published_db + step_db, abs=0.002)
        assert (summary.loss_rate <= 0.05) == (step_db > 0)


class Roll(SlottedScheme):
    """Each of four phones has a slot of its own, and sends its one bit there."""

    name, slots, slot_symbols = "roll", 4, 2

    def transmit(self, frame, id, payload):
        self.secret = id
        return [(id, [1, 2 * payload - 1])]

    def receive(self, frame, symbols):
        assert not hasattr(self, "secret")
        return [(slot, int((data * pilot.conjugate()).real > 0)) for slot, (pilot, data) in enumerate(symbols)]


ROLL = {"air.scheme": "roll", "air.id_bits": 2, "air.payload_bits": 1, "traffic.phones": 4, "radio.link": "symbols"}


def roll(**keys):
    return load("cell", {"air.slots": None, "air.replicas": None} | ROLL | keys)


def test_a_scheme_from_a_script_meets_the_theory_of_its_channel():
    assert register(Roll) is Roll
    summary = run(roll(frames=2000))
    # Differential BPSK under Rayleigh fading errs at the rate 1 / (2 + 2 SNR).
    assert summary.loss_rate == pytest.approx(1 / 22, rel=0.15) and summary.false == summary.lost


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"name": "coded"}, "not a built-in scheme's"),
        ({"Settings": dict}, "subclass of shofa.schemes.SchemeSettings"),
        ({"receive": SlottedScheme.receive}, "lacks the method `receive`"),
        ({"slots": 0}, "must set `slots` and `slot_symbols`"),
        ({"slots": 10**7}, "the limit is"),
        ({"transmit": lambda *_: None}, "`transmit` of .* got None"),
        ({"transmit": lambda *_: [(4, [1, 1])]}, "a slot in 0..3 and 2 finite symbols, got slot 4"),
        ({"transmit": lambda *_: [(0, [np.nan, 1])]}, "finite symbols"),
        ({"receive": lambda *_: [(4, 0)]}, "`receive` of .* the id 4"),
    ],
)
def test_a_scheme_that_breaks_the_rules_is_told_which(changes, cause):
    with pytest.raises(InputError, match=cause):
        register(type("Broken", (Roll,), changes))
        run(roll(frames=1))


def test_an_error_in_a_schemes_own_code_keeps_its_traceback():
    register(type("Broken", (Roll,), {"transmit": lambda *_: int("x")}))
    with pytest.raises(ValueError, match="invalid literal") as caught:
        run(roll(frames=1))
    assert not isinstance(caught.value, InputError)
