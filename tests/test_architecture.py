"""The layers, the import graph, and privacy between modules."""

import ast
import graphlib
import subprocess
import sys

from helpers import ROOT

import desgrad as dg

LAYERS = [
    "__main__", "_cli", "plot", "_loading", "_optimising", "_adopting", "_experiments", "_studies",
    "_queues", "_activities", "_funds", "_glr", "_logs", "_files", "_choosing", "_estimators",
    "_engines", "_analysis", "_archive", "_simulation", "_random", "_tags", "_process_state",
    "_compiling", "_core", "_vectors", "_errors",
]  # fmt: skip
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "desgrad").rglob("*.py")
}
# The first only lists the public names, and old pickles alone import the second.
DOORS = {"desgrad", "desgrad._experiments.run"}

OF_PYTHON = {"_getframe", "_fields", "_replace", "_asdict", "_ActionsContainer", "_make"}
# Subclasses of SciPy's define the first, and it holds the second. The third is Numba's.
OF_LIBRARIES = {"_ppf", "_rand", "_cache"}
OF_TAGGED_NUMBERS = {"_row", "_tape"}  # private to users, who hold them as floats; shared in _tags
ON_SIMPY_EVENTS = {
    f"desgrad._simulation.{name}"
    for name in ("callers", "environment", "events", "snapshots", "stalls")
}


def imports(module):
    """Those inside functions, and those only for type checkers, count too."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def own_imports(module):
    return {name for name in imports(module) if name.startswith("desgrad.")}


def test_imports_point_down_the_layers():
    assert any(name.count(".") > 2 for name in MODULES)
    for module in MODULES.keys() - DOORS:
        layer = LAYERS.index(module.split(".")[1])
        for name in own_imports(module):
            assert LAYERS.index(name.split(".")[1]) >= layer, f"{module} imports {name}"


def test_no_imports_go_in_a_circle():
    graph = {module: own_imports(module) for module in MODULES.keys() - DOORS}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == graph.keys()


def test_the_analysis_knows_nothing_of_simulation():
    for module in (name for name in MODULES if name.startswith("desgrad._analysis")):
        assert not [name for name in imports(module) if "simpy" in name or "_simulation" in name]


def test_no_module_reaches_for_the_private_names_of_another():
    for module in MODULES.keys() - ON_SIMPY_EVENTS - {"desgrad._loading.pickles"}:
        own, used = (
            {*OF_PYTHON, *OF_LIBRARIES, *(OF_TAGGED_NUMBERS if "._tags." in module else ())},
            set(),
        )
        for node in ast.walk(MODULES[module]):
            if isinstance(node, ast.FunctionDef | ast.Name):
                own.add(node.name if isinstance(node, ast.FunctionDef) else node.id)
            elif isinstance(node, ast.Attribute):
                is_inside = ast.unparse(node.value) in ("self", "cls", "super()")
                (own if is_inside else used).add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                names = [x.name for x in node.names if f"{node.module}.{x.name}" not in MODULES]
                assert not private(names), module
        assert not private(used - own), module


def private(names):
    return [name for name in names if name.startswith("_") and not name.endswith("_")]


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(dg, name).__doc__ for name in dg.__all__)


def test_the_command_line_starts_without_heavy_imports():
    code = "import sys, desgrad._cli.main; print({'numba', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
