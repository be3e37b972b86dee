/* Detectors: the state of their frames, and the table of their kernels. */
#ifndef FASTRX_DETECTOR_H
#define FASTRX_DETECTOR_H

#include "channel/channel.h"
#include "detector/traits.h"
#include "link/link.h"

struct fastrx_detector {
    fastrx_detector_spec spec;
    const receiver_traits *traits;
};

/* Rows of one complex and one real number per position: mean and variance, or η and λ. */
typedef struct {
    fastrx_complex *first;
    float *second;
} moment_rows;

struct fastrx_detection {
    fastrx_detector_spec spec;
    const receiver_traits *traits;
    fastrx_batch batch;
    bool started;
    double *least_noise_var; /* [frames] */
    /* In the channel's unit, and NULL unless a later step reads them. */
    moment_rows extrinsic, messages;
};

typedef fastrx_status detect_kernel(const fastrx_detection *, size_t count, const size_t *which,
                                    const float *prior, float *extrinsic);
typedef double mean_power_kernel(size_t count, const fastrx_complex *samples);

#define DETECTOR_KERNELS(X) X(detect) X(mean_power)
KERNEL_TABLE(detector, DETECTOR_KERNELS)

#endif
