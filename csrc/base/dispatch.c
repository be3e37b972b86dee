/* Picks the widest instruction set that the CPU, the operating system and the user allow. */
#include "base/dispatch.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum { UNDECIDED = -1, BASELINE, AVX2, AVX512, LEVELS };
static const char *const level_names[LEVELS] = {"baseline", "avx2", "avx512"};

static atomic_int chosen = UNDECIDED;

static int widest_up_to(int level) {
#ifdef __x86_64__
    /* These builtins also check that the operating system saves the wide registers. */
    __builtin_cpu_init();
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (level >= AVX512 && avx2 && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512vl"))
        return AVX512;
    if (level >= AVX2 && avx2)
        return AVX2;
#endif
    (void)level;
    return BASELINE;
}

fastrx_status fastrx_limit_isa(const char *name) {
    for (int level = 0; name && level < LEVELS; level++)
        if (strcmp(name, level_names[level]) == 0) {
            atomic_store(&chosen, widest_up_to(level));
            return FASTRX_OK;
        }
    return FASTRX_BAD_ARGUMENT;
}

int fastrx_isa_level(void) {
    /* Threads that race here all store the same level. */
    if (atomic_load(&chosen) == UNDECIDED && fastrx_limit_isa(getenv("FASTRX_ISA")) != FASTRX_OK)
        atomic_store(&chosen, widest_up_to(LEVELS - 1));
    return atomic_load(&chosen);
}

const char *fastrx_isa(void) { return level_names[fastrx_isa_level()]; }

double fastrx_multiply_adds(size_t rounds) { return base_kernels()->multiply_adds(rounds); }
