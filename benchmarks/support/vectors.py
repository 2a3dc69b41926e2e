"""Holding a process to AVX2 on a processor that has AVX-512.

As a script, it prints the parts of its installation that would use AVX-512.
"""

from pathlib import Path

AVX2_ONLY = {
    "PYTHONPATH": str(Path(__file__).with_name("avx2")),
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX512F,-AVX512VL,-AVX512BW,-AVX512DQ,-AVX512CD",
}


def widest_vectors() -> str:
    flags = Path("/proc/cpuinfo").read_text().split()
    return "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "no AVX2"


def _users_of_avx512() -> list[str]:
    import scipy.linalg  # noqa: F401  (loads SciPy's own OpenBLAS)
    from numba.core.registry import cpu_target
    from numpy.lib.introspect import opt_func_info
    from threadpoolctl import threadpool_info

    from gfmartini.kernels.simd import LANES

    loops = {each["current"] for kinds in opt_func_info().values() for each in kinds.values()}
    cores = {each["architecture"] for each in threadpool_info() if "architecture" in each}
    uses = {
        "kernels": LANES > 8,
        "numba": "+avx512" in cpu_target.target_context.codegen().magic_tuple()[2],
        "NumPy": any("AVX512" in loop or "X86_V4" in loop for loop in loops),
        "OpenBLAS": bool(cores - {"Haswell", "Zen"}),
    }
    return [name for name, used in uses.items() if used]


if __name__ == "__main__":
    print(*_users_of_avx512())
