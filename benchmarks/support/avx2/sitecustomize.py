"""Hides AVX-512 from LLVM in every Python process that has this folder on its path.

NUMBA_CPU_FEATURES would not do: the kernels ask LLVM themselves for the width of their vectors.
numba files its cache by these features, so the two kinds of machine code cannot mix.
"""

from llvmlite import binding

_features = binding.get_host_cpu_features()
_features.update({name: False for name in _features if name.startswith(("avx512", "avx10", "amx"))})
binding.get_host_cpu_features = lambda: _features
binding.get_host_cpu_name = lambda: "skylake"  # Intel's last without AVX-512, to tune for
