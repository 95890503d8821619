"""The OpenBLAS kernels that this processor can run. As a program, it prints one not in use."""

import sys
from pathlib import Path

import numpy  # noqa: F401  (loads OpenBLAS, for threadpoolctl to find)
from threadpoolctl import threadpool_info

# Each kernel, and the flag in /proc/cpuinfo that it needs. Nehalem has no fused multiply-add.
FLAGS = {"Haswell": "avx2", "SkylakeX": "avx512vl", "Nehalem": "sse4_2", "ARMV8": "asimd"}


def other_kernels():
    cpuinfo = Path("/proc/cpuinfo")
    flags = set(cpuinfo.read_text().split()) if cpuinfo.exists() else set()
    in_use = {
        library["architecture"].lower().replace("zen", "haswell")  # the two share their code
        for library in threadpool_info()
        if library["internal_api"] == "openblas"
    }
    supported = [kernel for kernel, flag in FLAGS.items() if flag in flags]
    return [kernel for kernel in supported if in_use and kernel.lower() not in in_use]


if __name__ == "__main__":
    if not (kernels := other_kernels()):
        sys.exit("no second OpenBLAS kernel runs here, so the numerical tests ran under one only")
    print(kernels[0])
