/* Channel priors: their factors, and the table of their kernels. */
#ifndef FASTRX_CHANNEL_H
#define FASTRX_CHANNEL_H

#include "base/base.h"

typedef enum { INDEPENDENT_GAINS, LOW_RANK, HIGH_RANK } channel_kind;

/* Everything is held in multiples of `unit`, a power of two near the channel's RMS gain, so that
 * float32 has the same headroom whatever unit the user's signals come in. */
struct fastrx_channel {
    channel_kind kind;
    size_t positions, subcarriers, symbols, rank, time_rank;
    double unit;
    complex_double *mean;   /* [positions] */
    float *variance;        /* [positions] */
    complex_double *factor; /* [subcarriers][rank]; HIGH_RANK multiplies the time factor in */
    double *time_factor;    /* [symbols][time_rank] */

    /* LOW_RANK. If `mirrored`, reversing the rows conjugates the factor: real parts are even about
     * the middle and imaginary parts odd, and the tables stop there. */
    bool mirrored;
    size_t table_rows;
    double *factor_re, *factor_im; /* [table_rows][rank] */
    double *pairs_re; /* [table_rows][triangle(rank)]: conj(factor[j]) factor[k] for j >= k */
    double *pairs_im; /* [table_rows][triangle(rank - 1)]: the same for j > k */

    complex_double *adjoint; /* HIGH_RANK: [rank][positions] */
};

/* The entries in the first `rows` rows of a packed lower triangle. */
static inline size_t triangle(size_t rows) { return rows * (rows + 1) / 2; }

typedef fastrx_status update_kernel(const fastrx_channel *, size_t frames,
                                    const fastrx_complex *observed, const float *variance,
                                    size_t variance_step, const fastrx_channel_estimate *);

#define CHANNEL_KERNELS(X) X(update)
KERNEL_TABLE(channel, CHANNEL_KERNELS)

#endif
