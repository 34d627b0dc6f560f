"""Other vector widths and processors, and the cache of compiled code."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple

import grimp
import pytest
from support import ROOT

from threepcf_dask.jit import cache
from threepcf_dask.jit.calling import Kernel
from threepcf_dask.jit.target import CPU_FEATURES, VECTOR_BYTES

CHECK = """
import sys, brute, numpy as np, threepcf_dask
from threepcf_dask.kernels.pairs import count_pairs
points, edges = np.random.default_rng(0).random((60, 4)), np.array([0, 0.3, 0.6])
np.testing.assert_allclose(count_pairs([points], [points], edges).nn, brute.pairs(points, brute.shells_of(edges)))
print(threepcf_dask.__file__, "compiled" if "numba" in sys.modules else "loaded")
"""


def check(cwd=ROOT, **variables):
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment |= {"PYTHONPATH": ROOT / "tests", **variables}
    return subprocess.Popen([sys.executable, "-c", CHECK], cwd=cwd, env=environment, stdout=subprocess.PIPE, text=True)


WIDTHS = {"NEON": 16, "AVX2": 32, "AVX-512": 64}
OTHERS = {f"the width of {name}": {"THREEPCF_VECTOR_BYTES": str(n)} for name, n in WIDTHS.items() if n != VECTOR_BYTES}
OTHERS["a generic processor"] = {"NUMBA_CPU_NAME": "generic"}


@pytest.mark.parametrize("variables", OTHERS.values(), ids=OTHERS)
@pytest.mark.slow
def test_the_kernels_equal_brute_force(variables):
    command = [sys.executable, "-m", "pytest", "-q", "-x", "@tests/jit/on_every_processor.txt"]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:]


def test_a_processor_that_llvm_cannot_name_keeps_its_vectors():
    code = (
        "from llvmlite import binding; binding.get_host_cpu_name = lambda: 'generic';"
        "from threepcf_dask.jit import target; print(target.CPU_FEATURES)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == CPU_FEATURES


@pytest.mark.slow
def test_a_cold_cache_is_filled_once_repaired_and_kept_apart_by_processor(tmp_path):
    def entries():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.code")}

    racing = [check(THREEPCF_CACHE_DIR=tmp_path) for _ in range(4)]
    assert [process.wait() for process in racing] == [0] * 4
    cached = entries()
    assert len(cached) == 3  # the grid, the groups and the pairs
    assert check(THREEPCF_CACHE_DIR=tmp_path).communicate()[0].endswith("loaded\n")
    assert entries() == cached

    cut, flipped = sorted(cached)[:2]
    cut.write_bytes(cut.read_bytes()[:500])
    wrong = bytearray(flipped.read_bytes())
    wrong[len(wrong) // 3] ^= 1
    flipped.write_bytes(wrong)
    others = [check(THREEPCF_CACHE_DIR=tmp_path), check(THREEPCF_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic")]
    assert [process.wait() for process in others] == [0, 0]
    assert cut.stat().st_size > 500
    assert flipped.read_bytes() != wrong
    assert len(list(tmp_path.iterdir())) == 2


@pytest.fixture
def package(tmp_path):
    """A copy of our source."""
    return shutil.copytree(ROOT / "threepcf_dask", tmp_path / "site/threepcf_dask", ignore=lambda *_: ["__pycache__"])


def edit(source):
    source.write_bytes(source.read_bytes() + b"# edited\n")


@pytest.fixture
def keys(package, monkeypatch):
    """Gives the key of some modules of the copy, as a new process would find it."""

    def of(modules):
        cache._source.cache_clear()
        return {module: (cache._build_name(), cache.source_digest(file_of(package, module))) for module in modules}

    monkeypatch.setattr(cache, "_PACKAGE", package)
    yield of
    cache._source.cache_clear()


def file_of(package, module):
    path = package.parent.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def test_an_edit_changes_the_keys_of_the_kernels_that_can_reach_it_and_no_other(package, keys):
    """Every module that a kernel imports is tried, and some that none does. Every kernel can reach the compiler."""
    graph = grimp.build_graph("threepcf_dask", cache_dir=None)
    compiler = graph.find_descendants("threepcf_dask.jit") | {"threepcf_dask.jit"}
    kernels = graph.find_modules_that_directly_import("threepcf_dask.jit.calling")
    reach = {each: compiler | {each} | graph.find_upstream_modules(each) for each in kernels}
    assert "threepcf_dask.kernels.basis" in reach["threepcf_dask.kernels.shd"] - reach["threepcf_dask.kernels.pairs"]
    now = keys(kernels)
    for module in {"threepcf_dask.api"}.union(graph.find_descendants("threepcf_dask.kernels"), *reach.values()):
        edit(file_of(package, module))
        before, now = now, keys(kernels)
        changed = {each for each in kernels if now[each] != before[each]}
        assert changed == {each for each in kernels if module in reach[each]}, module


@pytest.mark.parametrize(
    "statement",
    [
        "def later():\n    from .inner.far import SIZE",
        "from .inner import (  # (both)\n    other,\n    far as near,\n)",
        "from ..kernels.inner.far import *",
        "if True: from \\\n .inner.far import SIZE",
        "from . import relay",
        "from . import shelf",
        "from .shelf import SIZE",
        "import math, threepcf_dask.kernels.inner.far as far",
        "from threepcf_dask.kernels.inner import far",
    ],
)
def test_every_form_of_import_is_followed(package, keys, statement):
    files = {"new": statement, "inner/far": "SIZE = 1", "relay": "from .inner.far import SIZE"}
    for name, text in (files | {"shelf/__init__": "from ..relay import SIZE"}).items():
        (file := package / f"kernels/{name}.py").parent.mkdir(exist_ok=True)
        file.write_text(text + "\n")
    before = keys(["threepcf_dask.kernels.new"])
    edit(package / "kernels/inner/far.py")
    assert keys(before) != before


def test_tuples_of_one_name_with_their_fields_in_another_order_share_no_code(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_directory", lambda: tmp_path)

    def width(span):
        return span.high - span.low

    for fields in ("low high", "high low"):
        assert Kernel(width)(namedtuple("Span", fields)(low=2, high=7)) == 5


@pytest.mark.slow
def test_an_edit_compiles_afresh_only_what_it_can_change(package, tmp_path):
    """The check runs the pairs' kernel, and two of the grid."""
    steps = [
        ("api.py", "compiled", 3),
        ("products/plots.py", "loaded", 3),
        ("kernels/shd.py", "loaded", 3),
        ("kernels/pairs.py", "compiled", 4),
        ("jit/vectors.py", "compiled", 7),
    ]
    for source, outcome, files in steps:
        edit(package / source)
        printed = check(package.parent, THREEPCF_CACHE_DIR=tmp_path / "cache").communicate()[0]
        assert printed.split() == [str(package / "__init__.py"), outcome]
        assert len(list(tmp_path.glob("cache/*/*.code"))) == files


@pytest.mark.slow
def test_an_install_and_a_home_that_cannot_be_written(package, tmp_path):
    """Files stand where the folders would go, since permissions do not stop root."""
    for blocker in (package / "kernels/__pycache__", tmp_path / "home"):
        blocker.touch()
    (tmp_path / "tmp").mkdir()
    process = check(package.parent, HOME=tmp_path / "home", TMPDIR=tmp_path / "tmp")
    assert process.communicate()[0].startswith(str(package))
    assert process.returncode == 0
    assert list(tmp_path.glob("tmp/threepcf-dask-*/**/*.code"))
