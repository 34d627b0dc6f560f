"""The processor that kernels are compiled for. Numba's variables NUMBA_CPU_NAME and NUMBA_CPU_FEATURES override it."""

import os

from llvmlite import binding


def _features() -> str:
    # LLVM also says "generic" of a processor that is newer than itself. That one keeps its features.
    if "NUMBA_CPU_FEATURES" in os.environ or os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic":
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some systems, and then goes by the name
        return ""


TRIPLE: str = binding.get_process_triple()
CPU_NAME: str = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
CPU_FEATURES = _features()

_has = set(CPU_FEATURES.split(","))
_native_bytes = 64 if "+avx512f" in _has else 32 if "+avx" in _has else 16

# Any width is correct on any processor, since LLVM splits or widens the vectors. The override is for tests and tuning.
VECTOR_BYTES = int(os.environ.get("THREEPCF_VECTOR_BYTES", _native_bytes))
if VECTOR_BYTES not in (16, 32, 64):
    raise ValueError(f"THREEPCF_VECTOR_BYTES must be 16, 32 or 64, not {VECTOR_BYTES}")

AVX512 = VECTOR_BYTES == 64 and "+avx512f" in _has  # whether to use instructions that other processors lack
DOUBLE_LANES = VECTOR_BYTES // 8
REGISTERS = 32 if VECTOR_BYTES == 64 or TRIPLE.startswith(("aarch64", "arm64")) else 16


def machine() -> binding.TargetMachine:
    """For code that is loaded into a running process, with the relocations that Numba uses for that."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(TRIPLE)
    reloc = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(CPU_NAME, CPU_FEATURES, opt=3, reloc=reloc, codemodel="jitdefault", jit=True)
