import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from driving.commands import ROOT
from numba.core import caching

from shofa import jit
from shofa.transports.devices import doctor


def doubled(value):
    return 2 * value


def run(value=21):
    """As a new process would: the result, and whether it came from the cache."""
    kernel = jit.compiled()(doubled)
    return kernel(value), bool(kernel.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit.warn_of_no_cache.cache_clear()
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[:200] + bytes(99) + data[299:]],
    ids=["emptied", "cut", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(cache, pattern, damage):
    assert run() == (42, False)
    (file,) = cache.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(42, False), (42, True)]


def test_two_runs_that_gave_two_kernels_one_file_do_not_get_each_others(cache):
    run(21), run(0.25)
    first, second = sorted(cache.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())
    assert [run(21), run(21), run(0.25)] == [(42, False), (42, True), (0.5, True)]


def refuse(*_):
    raise PermissionError


def test_where_nothing_can_be_written_kernels_run_and_it_is_said_once(cache, monkeypatch, caplog):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert [run(), run()] == [(42, False)] * 2
    assert caplog.text.count("cannot be written") == 1 and "NUMBA_CACHE_DIR" in caplog.text
    assert not doctor._kernel_cache().found


def test_first_runs_at_once_leave_a_whole_cache_which_the_doctor_reports(cache):
    script = "import numpy as np; from shofa.radio.history import *; print(unusable_count(np.full(3, np.nan, '{}')))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}

    def count(dtype):
        return subprocess.check_output([sys.executable, "-P", "-c", script.format(dtype)], env=environment)

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(count, ["f4", "f8"])) == [b"3\n"] * 2
    files = list(cache.rglob("*.nbc"))
    assert doctor._kernel_cache().detail == f"{len(files)} compiled kernels under {cache}"
    files[0].write_bytes(b"")
    assert "1 damaged" in doctor._kernel_cache().detail


@pytest.mark.parametrize("how", ["from .parts.middle import middle", "from .parts import (\n    middle as part,\n)"])
def test_a_changed_callee_or_constant_makes_its_callers_compile_again(tmp_path, how):
    kernel = "from shofa.jit import compiled\n{}\n@compiled()\ndef {}():\n    return {}\n"
    files = {
        "__init__.py": "",
        "top.py": kernel.format(how, "top", "part.middle()" if "part," in how else "middle()"),
        "parts/__init__.py": "",
        "parts/middle.py": kernel.format("from ..bottom import SIZE", "middle", "SIZE + 1"),
        "bottom.py": "SIZE = 10",
        "unrelated.py": "",
    }

    def run_with(changes):
        files.update(changes)
        for name, text in files.items():
            (path := tmp_path / "kernels" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        script = "from kernels.top import top; print(top(), bool(top.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).strip()

    assert run_with({}) == "11 False"
    assert run_with({"unrelated.py": "changed = True"}) == "11 True"
    assert run_with({"parts/middle.py": files["parts/middle.py"].replace("+ 1", "+ 2")}) == "12 False"
    assert run_with({"bottom.py": "SIZE = 20"}) == "22 False"


def test_no_kernel_uses_numbas_own_cache():
    sources = [path for folder in ("decoder", "radio", "sim", "schemes") for path in (ROOT / folder).rglob("*.py")]
    assert [path for path in sources if "cache=True" in path.read_text()] == []
