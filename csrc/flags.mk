# The compiler flags of the library, for setup.py and tests/c/Makefile. Only plain `NAME = words`.

# Without contraction the compiler cannot round two copies of one formula differently. Never add
# -ffast-math: linking with it changes the floating-point mode of the whole process.
FLAGS = -std=c11 -ffp-contract=off -fno-math-errno -fno-wrapv -fvisibility=hidden -Wall -Wextra
FLAGS_release = -O3 -g0
FLAGS_debug = -O1 -g

# Sources in folders with these names are compiled once for each instruction set.
KERNEL_FOLDERS = simd kernels
X86_ISAS = avx2 avx512
FLAGS_avx2 = -mavx2 -mfma
FLAGS_avx512 = -mavx512f -mavx512dq -mavx512bw -mavx512vl -mfma
