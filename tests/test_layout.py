"""Rules on imports that import-linter's layers, in pyproject.toml, cannot express."""

import ast
import subprocess
import sys
from pathlib import Path

import grimp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

SOURCE = Path(__file__).parent.parent / "src"
HEAVY = {
    *("cvxpy", "distributed", "formulaic", "highspy", "joblib", "lark", "matplotlib", "numba", "numpy", "pandas"),
    *("psutil", "pyarrow", "python_calamine", "rich", "scipy"),
    *("anndata", "bed_reader", "cyvcf2", "h5py", "pyreadstat", "rdata", "sklearn"),
}


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("pptest", include_external_packages=True, cache_dir=None)


def file_of(module):
    path = SOURCE.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def test_circles_are_small_and_stay_in_one_folder(graph):
    modules = sorted(name for name in graph.modules if name.startswith("pptest"))
    imported = [graph.find_modules_directly_imported_by(name) for name in modules]
    labels = connected_components(np.array([[m in found for m in modules] for found in imported]), connection="strong")[
        1
    ]
    for label in np.unique(labels):
        circle = [file_of(modules[k]) for k in np.flatnonzero(labels == label)]
        assert len(circle) <= 3 and len({path.parent for path in circle}) == 1, circle


def deferred_imports(path):
    functions = (node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.FunctionDef))
    for node in (inner for function in functions for inner in ast.walk(function)):
        if isinstance(node, ast.Import):
            yield from ([alias.name] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]


def test_an_import_inside_a_function_defers_a_heavy_library(graph):
    def is_heavy(name):
        own = name.startswith("pptest") and name in graph.modules
        return bool(HEAVY & (graph.find_upstream_modules(name) if own else {name.partition(".")[0]}))

    found = [(path.name, names) for path in SOURCE.rglob("*.py") for names in deferred_imports(path)]
    assert found and [entry for entry in found if not any(map(is_heavy, entry[1]))] == []


def test_help_imports_neither_numba_nor_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "pptest", "--help"]
    imported = {
        line.rpartition("|")[2].strip()
        for line in subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    }
    assert "typer" in imported and not {"numba", "pandas"} & imported
