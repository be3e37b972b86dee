/* The core's peak rate of multiply-adds, which benchmarks use as their unit. */
#include "simd/simd.h"

/* Enough independent chains to fill two pipelines of latency six. */
enum { CHAINS = 12 };

double VARIANT(multiply_adds)(size_t rounds) {
    /* Volatile, or the compiler would fold the recurrence and drop its result. */
    volatile float half = 0.5f;
    const vf factor = splat(half);
    vf chain[CHAINS];
    for (int i = 0; i < CHAINS; i++)
        chain[i] = splat(half * (float)i);
    for (size_t round = 0; round < rounds; round++) {
        UNROLL
        for (int i = 0; i < CHAINS; i++)
            chain[i] = madd(chain[i], factor, factor);
    }
    volatile vf sink;
    UNROLL
    for (int i = 0; i < CHAINS; i++)
        sink = chain[i];
    (void)sink;
    return (double)rounds * CHAINS * LANES;
}
