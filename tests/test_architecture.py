import ast
import subprocess
import sys

from helpers import ROOT

import desgrad as dg

LAYERS = [
    "_cli", "plot", "_optimising", "_queues", "_activities", "_funds", "_glr", "_files",
    "_experiments", "_checking", "_estimators", "_analysis", "_simulation", "_random", "_tags",
    "_compiling", "_errors",
]  # fmt: skip


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down_the_layers():
    for path in (ROOT / "desgrad").glob("*/*.py"):
        layer = path.parent.name
        for module in imports(path):
            parts = module.split(".")
            if parts[0] == "desgrad" and len(parts) > 1:
                assert LAYERS.index(parts[1]) >= LAYERS.index(layer), f"{path} imports {module}"
            if layer == "_analysis":
                assert not {"simpy", "_simulation"} & set(parts), f"{path} imports {module}"


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(dg, name).__doc__ for name in dg.__all__)


def test_the_command_line_starts_without_heavy_imports():
    code = "import sys, desgrad._cli.main; print({'numba', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
