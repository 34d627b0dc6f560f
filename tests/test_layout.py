"""The shape of the package. `make lint` checks the direction of imports between its folders."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import grimp
from support import ROOT

from threepcf_dask.statistics import STATISTICS

PACKAGE = ROOT / "threepcf_dask"
NODES = {path.relative_to(PACKAGE): list(ast.walk(ast.parse(path.read_bytes()))) for path in PACKAGE.rglob("*.py")}


def test_no_module_imports_itself_by_way_of_others():
    """Unlike the check of folders, this also finds a circle through a folder's own `__init__`."""
    graph = grimp.build_graph("threepcf_dask", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(NODES)


def test_no_two_classes_share_a_name():
    names = Counter(node.name for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 or name == "Table"] == []


def names_a_statistic(node):
    if isinstance(node, ast.Compare):
        return "method" in ast.unparse(node)
    if isinstance(node, ast.ImportFrom):
        return any(f"statistics.{name}" in (node.module or "") for name in (*STATISTICS, "multipoles"))
    word = node.value if isinstance(node, ast.Constant) else getattr(node, "attr", None)
    return word in (*STATISTICS, "multipoles", "cov_multipoles", "sample_multipoles")


def test_few_files_know_which_statistic_is_running():
    outside = {path: nodes for path, nodes in NODES.items() if path.parts[0] not in ("statistics", "config")}
    knowing = [path for path, nodes in outside.items() if any(map(names_a_statistic, nodes))]
    assert len(knowing) <= 3, knowing


def test_no_statistic_knows_its_route():
    asked = {getattr(node, "attr", None) for path in NODES if path.parts[0] == "statistics" for node in NODES[path]}
    assert "binning" in asked
    assert asked.isdisjoint({"mesh", "has_randoms", "box"})


def test_the_statistics_and_routes_load_no_slow_library():
    code = "import sys, threepcf_dask.routes; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"astropy", "llvmlite", "matplotlib", "numba", "scipy"}.isdisjoint(loaded)
