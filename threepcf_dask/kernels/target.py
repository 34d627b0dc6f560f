"""The processor that kernels are compiled for."""

import os

from llvmlite import binding
from numba import config
from numba.core.codegen import get_host_cpu_features

CPU_NAME: str = config.CPU_NAME or binding.get_host_cpu_name()  # type: ignore[attr-defined]
_chosen_features: str | None = config.CPU_FEATURES  # type: ignore[attr-defined]
CPU_FEATURES: str = get_host_cpu_features() if _chosen_features is None else _chosen_features

_has = set(CPU_FEATURES.split(","))
_native_bytes = 64 if "+avx512f" in _has else 32 if "+avx" in _has else 16

# Any width is correct on any processor, since LLVM splits or widens the vectors. The override is for tests and tuning.
VECTOR_BYTES = int(os.environ.get("THREEPCF_VECTOR_BYTES", _native_bytes))
if VECTOR_BYTES not in (16, 32, 64):
    raise ValueError(f"THREEPCF_VECTOR_BYTES must be 16, 32 or 64, not {VECTOR_BYTES}")

DOUBLE_LANES = VECTOR_BYTES // 8
REGISTERS = 32 if VECTOR_BYTES == 64 or binding.get_process_triple().startswith(("aarch64", "arm64")) else 16
