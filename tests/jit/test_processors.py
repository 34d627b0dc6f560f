"""Other vector widths and processors, and the cache of compiled code."""

import os
import shutil
import subprocess
import sys

import grimp
import pytest
from support import ROOT

from threepcf_dask.jit import cache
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


def test_the_caches_key_covers_every_source_that_can_shape_a_kernel(package, monkeypatch):
    """Those are the modules that use the compiler, wherever they are, and all that they import."""
    graph = grimp.build_graph("threepcf_dask", cache_dir=None)
    compiler = graph.find_descendants("threepcf_dask.jit")
    users = set().union(compiler, *map(graph.find_modules_that_directly_import, compiler))
    modules = users.union(*map(graph.find_upstream_modules, users))
    assert {"threepcf_dask.jit.vectors", "threepcf_dask.kernels.shd", "threepcf_dask.kernels.basis"} <= modules
    monkeypatch.setattr(cache, "__file__", str(package / "jit/cache.py"))
    for module in modules:
        before, path = cache._build_name(), package.parent.joinpath(*module.split("."))
        edit(path / "__init__.py" if path.is_dir() else path.with_suffix(".py"))
        assert cache._build_name() != before, module


@pytest.mark.slow
def test_an_edit_to_the_compiler_compiles_afresh_and_one_to_a_plot_does_not(package, tmp_path):
    for source, outcome in [("api.py", "compiled"), ("products/plots.py", "loaded"), ("jit/vectors.py", "compiled")]:
        edit(package / source)
        printed = check(package.parent, THREEPCF_CACHE_DIR=tmp_path / "cache").communicate()[0]
        assert printed.split() == [str(package / "__init__.py"), outcome]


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
