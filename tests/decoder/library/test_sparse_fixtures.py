"""Measurements stored by version 0.1.0. If these fail, users' stored measurements no longer decode."""

import json

import numpy as np
import pytest
from driving.commands import ROOT

from shofa import decoder

FOLDER = ROOT / "tests" / "fixtures" / "library"
STORED = json.loads((FOLDER / "measurements.json").read_text())


def numbers(stored):
    """Complex numbers are stored as [re, im]."""
    array = np.array(stored, float)
    return array @ [1, 1j] if array.ndim == 2 else array


@pytest.mark.parametrize("case", STORED["measurements"].values(), ids=STORED["measurements"])
def test_stored_measurements_encode_and_decode_the_same(case):
    arguments = dict(case["arguments"])
    if isinstance(arguments.get("replicas"), list):
        arguments["replicas"] = dict(arguments["replicas"])
    design = getattr(decoder, case["design"])(**arguments)
    values, y = numbers(case["values"]), numbers(case["y"])
    np.testing.assert_allclose(design.encode(case["indices"], values), y, rtol=0, atol=1e-14)
    found = design.decode(y)
    assert (found.indices.tolist(), found.complete) == (case["indices"], True)
    np.testing.assert_allclose(found.values, values, atol=1e-2 if case["design"] == "NoisyShoFa" else 1e-13)


def test_designs_still_choose_the_same_sizes():
    for name, arguments, size in STORED["sizes"]:
        design = getattr(decoder, name)(**arguments)
        assert [design.slots, design.replicas, design.rows] == size, (name, arguments)


@pytest.mark.parametrize(
    "case", json.loads((FOLDER / "rows.json").read_text())["measurements"], ids=lambda case: str(case["size"])
)
def test_stored_measurements_of_a_design_sized_by_its_rows(case):
    design = decoder.NoisyShoFa(**case["arguments"])
    assert [design.slots, design.rows] == case["size"]
    y = np.zeros(design.rows, complex)
    y[case["nonzero_rows"]] = numbers(case["y"])
    np.testing.assert_allclose(design.encode(case["indices"], case["values"]), y, rtol=0, atol=1e-14)
    found = design.decode(y)
    assert (found.indices.tolist(), found.complete) == (case["indices"], True)
