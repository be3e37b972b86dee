/* Kernels round to nearest, trap on nothing, and flush denormals, which are slow, to zero. */
#ifndef FASTRX_FLOAT_MODE_H
#define FASTRX_FLOAT_MODE_H

#include <stdint.h>

typedef uint64_t float_mode;
float_mode fastrx_enter_kernel_mode(void);
void fastrx_restore_mode(float_mode saved);

#define IN_KERNEL_MODE(statement)                                                                  \
    do {                                                                                           \
        const float_mode saved_mode = fastrx_enter_kernel_mode();                                  \
        statement;                                                                                 \
        fastrx_restore_mode(saved_mode);                                                           \
    } while (0)

#endif
