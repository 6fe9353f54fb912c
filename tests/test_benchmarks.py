"""The benchmarks still load, and the search for a required energy keeps every limit."""

import math
import re
import subprocess
import sys
from runpy import run_path

import pytest
from driving.commands import ROOT

BENCHMARKS = ROOT / "benchmarks"
PERFORMANCE = ROOT / "docs" / "results" / "performance.md"
SEARCH = run_path(str(BENCHMARKS / "losses" / "required_energy.py"))
Limits, Point, required_db = SEARCH["Limits"], SEARCH["Point"], SEARCH["required_db"]


def scheme(false_at_10_db, false_fall_a_db=10):
    """The loss is 0.1 at 10 dB, and halves with each dB."""

    def measure(ebn0_db):
        loss = 0.1 * 2 ** (10 - ebn0_db)
        return Point(loss, (loss / 2**0.1, loss * 2**0.1), false_at_10_db * false_fall_a_db ** (10 - ebn0_db))

    return measure


@pytest.mark.parametrize("start_db", [8.5, 10.05, 11.4])
def test_the_loss_sets_the_energy_where_false_phones_are_few(start_db):
    assert required_db(scheme(0), Limits(0.1, 0.001), start_db) == pytest.approx([10, 9.9, 10.1])


@pytest.mark.parametrize("start_db", [9.6, 12])
def test_too_many_false_phones_raise_the_energy(start_db):
    assert required_db(scheme(0.01), Limits(0.1, 0.001), start_db) == pytest.approx([11, 11, 11])


def test_false_phones_can_count_as_losses():
    assert required_db(scheme(0.1, false_fall_a_db=2), Limits(0.1, None), 9.6)[0] == pytest.approx(11)


def test_no_energy_is_given_if_false_phones_never_keep_their_limit():
    assert all(map(math.isnan, required_db(scheme(0.002, false_fall_a_db=1), Limits(0.1, 0.001), 9.6)))


def test_every_benchmark_loads_and_has_the_parts_that_the_docs_name():
    pytest.importorskip("playwright")
    script = (
        "import runpy, importlib\n"
        "for name in runpy.run_path('__main__.py')['benchmarks']():\n"
        "    print(name, *(part.__name__ for part in importlib.import_module(name.replace('/', '.')).PARTS))"
    )
    path = f"import sys; sys.path.append({str(ROOT / 'tests' / 'support')!r})\n"
    printed = subprocess.check_output([sys.executable, "-c", path + script], cwd=BENCHMARKS, text=True)
    parts = {name: set(names) for name, *names in map(str.split, printed.splitlines())}
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    named = re.findall(r"`python benchmarks (\w[^`]*)`", text)
    named += [f"speed/{words}" for words in re.findall(r"^\| `([a-z_ ]+)` \|", PERFORMANCE.read_text("utf-8"), re.M)]
    assert len(named) > 20
    for name, *names in map(str.split, named):
        assert set(names) <= parts[name], name
