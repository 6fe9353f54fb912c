"""Rules that hold across the project."""

import ast
import doctest
import graphlib
import importlib
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from driving.commands import ROOT

MAY_IMPORT = {
    "decoder": set(),
    "radio": set(),
    "transports": set(),
    "sim": {"decoder", "radio"},
    "schemes": {"decoder", "radio", "sim"},
    "scenarios": {"decoder", "radio", "transports", "sim", "schemes"},
    "runner": {"decoder", "radio", "transports", "sim", "schemes", "scenarios"},
    "dashboard": {"transports", "scenarios"},
    "cli": {"decoder", "radio", "transports", "sim", "schemes", "scenarios", "runner", "dashboard"},
}
FILES = sorted(
    path.relative_to(ROOT)
    for folder in MAY_IMPORT
    for path in (ROOT / folder).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts
)
ROOT_MODULES = sorted(path.relative_to(ROOT) for path in ROOT.glob("*.py"))
SOURCES = [path for path in FILES if path.suffix == ".py" and "examples" not in path.parts]


def imports_in(path):
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.level, node.module or node.names[0].name
        elif isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)


def test_imports_go_one_way_and_nothing_is_unpickled():
    for path in SOURCES:
        for level, name in imports_in(path):
            top = name.partition(".")[0]
            assert level or top not in ("shofa", "pickle", "marshal", "shelve"), (path, name)
            assert level < len(path.parts) or top in {
                "InputError",
                "__version__",
                "jit",
                "lanes",
                "whitening",
                *MAY_IMPORT[path.parts[0]],
            }, (
                path,
                name,
            )


def files_imported_by(path):
    """Wherever the import stands, in a function or under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            stem = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                choices = (stem / f"{name.name}.py", stem.parent / f"{stem.name}.py", stem / "__init__.py")
                yield next(choice for choice in choices if (ROOT / choice).is_file())


def test_no_imports_go_in_a_circle():
    order = graphlib.TopologicalSorter({path: set(files_imported_by(path)) for path in SOURCES}).static_order()
    assert set(order) >= set(SOURCES)


@pytest.mark.parametrize(
    "path", [path for path in (*SOURCES, *ROOT_MODULES) if ">>>" in (ROOT / path).read_text()], ids=str
)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(("shofa", *path.with_suffix("").parts)).removesuffix(".__init__"))
    results = doctest.testmod(module)
    assert results.attempted and not results.failed


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    copy, site = tmp_path / "copy", tmp_path / "site"
    for path in (*FILES, "pyproject.toml", "README.md", "py.typed", *ROOT_MODULES):
        (copy / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, copy / path)
    build = [sys.executable, "-P", "-c", "from setuptools import build_meta; build_meta.build_wheel('..')"]
    subprocess.run(build, cwd=copy, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {f"shofa/{path.as_posix()}" for path in FILES} | {"shofa/py.typed"} <= set(wheel.namelist())
        wheel.extractall(site)
    # The collision scheme takes the same path through both processes, with little to compile.
    script = f"import shofa.cli.app as app; assert app.__file__.startswith({str(site)!r}); app.main()"
    command = [sys.executable, "-P", "-c", script, "run", "irsa", "--frames=2", "--json"]
    done = subprocess.run(command, cwd=tmp_path, env={"PYTHONPATH": str(site)}, capture_output=True, text=True)
    assert '"sent": 200' in done.stdout and "compiling kernels for the first time" in done.stderr
    assert tomllib.loads((copy / "pyproject.toml").read_text())["project"]["scripts"] == {"shofa": "shofa.cli.app:main"}
