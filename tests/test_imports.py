"""No module of the package imports itself by way of others."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import barrierlab

ROOT = Path(barrierlab.__file__).parent


def import_graph(root):
    """Each module's imports, with those in functions and under TYPE_CHECKING.

    Importing a module also runs the `__init__` of each package above it that is not yet running.
    """
    files = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in root.rglob("*.py")
    }
    graph = {}
    for module, path in files.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                named |= {name if name in files else node.module for name in inner}
        above = {name.rsplit(".", up)[0] for name in named for up in range(name.count("."))}
        above = {name for name in above if not f"{module}.".startswith(f"{name}.")}
        graph[module] = (named | above) & files.keys()
    return graph


@pytest.mark.parametrize("package", ["formulas", "brownian", "problem"])
def test_there_is_no_import_cycle(package):
    graph = import_graph(ROOT)
    inside = {name: graph[name] for name in graph if name.startswith(f"barrierlab.{package}")}
    assert any(inside.values())
    TopologicalSorter(inside).prepare()  # a CycleError names the modules


def test_a_cycle_hidden_in_a_function_is_found(tmp_path):
    (root := tmp_path / "package").mkdir()
    (root / "first.py").write_text("from package import second")
    (root / "second.py").write_text("def late():\n    from package.first import name")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(root)).prepare()
