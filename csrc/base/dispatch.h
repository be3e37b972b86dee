/* Chooses, at run time, among the copies of a kernel that were compiled for each instruction set.
 *
 * A family declares the type of each kernel, and lists them:
 *
 *     typedef void encode_kernel(...);
 *     #define CONV_KERNELS(X) X(encode) X(decode)
 *     KERNEL_TABLE(conv, CONV_KERNELS)
 *
 * Its kernels define VARIANT(encode), and its callers use conv_kernels()->encode. */
#ifndef FASTRX_DISPATCH_H
#define FASTRX_DISPATCH_H

#include "fastrx.h"

/* 0 for baseline, 1 for AVX2, 2 for AVX-512. */
int fastrx_isa_level(void);

/* Uses the widest instruction set up to the named one. Not while a kernel runs. */
fastrx_status fastrx_limit_isa(const char *name);

/* Runs 12 * rounds independent vector multiply-adds; returns how many floats that processed. */
double fastrx_multiply_adds(size_t rounds);

#ifdef __x86_64__
#define ON_X86(...) __VA_ARGS__
#else
#define ON_X86(...)
#endif

#define KERNEL_COPIES(name)                                                                        \
    name##_kernel fastrx_##name##_baseline, fastrx_##name##_avx2, fastrx_##name##_avx512;
#define KERNEL_MEMBER(name) name##_kernel *name;
#define BASELINE_COPY(name) fastrx_##name##_baseline,
#define AVX2_COPY(name) fastrx_##name##_avx2,
#define AVX512_COPY(name) fastrx_##name##_avx512,

#define KERNEL_TABLE(family, EACH)                                                                 \
    EACH(KERNEL_COPIES)                                                                            \
    typedef struct {                                                                               \
        EACH(KERNEL_MEMBER)                                                                        \
    } family##_table;                                                                              \
    static inline const family##_table *family##_kernels(void) {                                   \
        static const family##_table tables[] = {{EACH(BASELINE_COPY)},                             \
                                                ON_X86({EACH(AVX2_COPY)}, {EACH(AVX512_COPY)})};   \
        return &tables[fastrx_isa_level()];                                                        \
    }

typedef double multiply_adds_kernel(size_t rounds);
#define BASE_KERNELS(X) X(multiply_adds)
KERNEL_TABLE(base, BASE_KERNELS)

#endif
