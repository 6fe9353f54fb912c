"""Measurements stored by the first release must encode and decode the same for ever.

Each file holds `design` (JSON: the class and its arguments, the seed among them), the signal, each stage's y, and the
answer. Two of the published group tests miss an item, as their sizes allow, and must go on saying so.
"""

import json

import numpy as np
import pytest
from driving.commands import ROOT

from shofa import decoder

FIXTURES = sorted((ROOT / "tests" / "fixtures" / "theses").glob("*.npz"))


def test_every_design_has_a_fixture():
    assert {path.stem.split("-")[0] for path in FIXTURES} == {"frantic", "grotesque", "lau", "super"}


@pytest.mark.filterwarnings("ignore:this design has")
@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_stored_measurements_keep_their_meaning(path):
    with np.load(path, allow_pickle=False) as file:
        stored = dict(file)
    name, arguments = json.loads(str(stored.pop("design")))
    indices, values = stored.pop("indices"), stored.pop("values")
    answer = stored.pop("found").tolist(), bool(stored.pop("complete"))
    design = getattr(decoder, name)(**arguments)
    for stage in range(len(stored)):
        y, encoded = stored[f"y{stage}"], design.encode(indices, values)
        if name == "Frantic":
            # Routes may change with NetworkX, but only by the same delay for all of a slot's probes.
            assert np.array_equal(design.decode(encoded).indices, indices)
        else:
            assert np.allclose(encoded, y, rtol=1e-12, atol=1e-12)
        found = design.decode(y)
        design = design.next_stage(y) if name == "Grotesque" else None
    assert design is None
    assert (found.indices.tolist(), found.complete) == answer
    assert np.allclose(found.values, values[np.searchsorted(indices, found.indices)])
