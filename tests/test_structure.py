"""Data flows one way through the package."""

import ast
from graphlib import TopologicalSorter

from tests.conftest import ROOT


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): ast.parse(path.read_text()) for path in (ROOT / "gpusim").rglob("*.py")}


def imports(node):
    """Everything that a module may import when it runs, inside functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        members = (f"{node.module}.{alias.name}" for alias in node.names)
        yield from (member if member in MODULES else node.module for member in members)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


IMPORTS = {name: set(imports(tree)) for name, tree in MODULES.items()}


def test_there_is_no_import_cycle():
    # A function that travels to a worker by value may import its own module there.
    order = TopologicalSorter({n: used & MODULES.keys() - {n} for n, used in IMPORTS.items()})
    assert set(order.static_order()) == set(MODULES)


def test_models_know_no_farm_and_the_farm_knows_no_model():
    def used_by(package):
        return {each for name in IMPORTS if name.startswith(package) for each in IMPORTS[name]}

    machinery = ("gpusim.farm", "gpusim.cli", "dask", "distributed", "cupy")
    assert not [name for name in used_by("gpusim.models") if name.startswith(machinery)]
    models = {name for name in used_by("gpusim.farm") if name.startswith("gpusim.models.")}
    assert models == {"gpusim.models.base"}
