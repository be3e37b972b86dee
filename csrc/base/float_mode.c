/* Switches the calling thread's floating-point mode for the length of one kernel call. */
#include "base/float_mode.h"

#if defined(__x86_64__)
#include <xmmintrin.h>

enum { MASK_ALL_TRAPS = 0x1f80, FLUSH_RESULTS = 0x8000, FLUSH_OPERANDS = 0x0040 };

float_mode fastrx_enter_kernel_mode(void) {
    const float_mode saved = _mm_getcsr();
    _mm_setcsr(MASK_ALL_TRAPS | FLUSH_RESULTS | FLUSH_OPERANDS);
    return saved;
}

void fastrx_restore_mode(float_mode saved) { _mm_setcsr((unsigned)saved); }

#elif defined(__aarch64__)

/* The control register goes in the upper half, the sticky exception flags in the lower. */
float_mode fastrx_enter_kernel_mode(void) {
    const uint64_t flush_to_zero = 1u << 24;
    uint64_t control, flags;
    __asm__ volatile("mrs %0, fpcr\n mrs %1, fpsr" : "=r"(control), "=r"(flags));
    __asm__ volatile("msr fpcr, %0" : : "r"(flush_to_zero));
    return control << 32 | flags;
}

void fastrx_restore_mode(float_mode saved) {
    __asm__ volatile("msr fpcr, %0\n msr fpsr, %1" : : "r"(saved >> 32), "r"(saved & 0xffffffff));
}

#else

/* Elsewhere the host's mode stays: denormals then cost time, not accuracy. */
float_mode fastrx_enter_kernel_mode(void) { return 0; }
void fastrx_restore_mode(float_mode saved) { (void)saved; }

#endif
