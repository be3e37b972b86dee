/* Detectors: a frame's state, and the table of the kernels that advance it. */
#ifndef FASTRX_DETECTOR_H
#define FASTRX_DETECTOR_H

#include "channel/channel.h"
#include "detector/traits.h"
#include "link/link.h"

struct fastrx_detector {
    fastrx_detector_spec spec;
    const receiver_traits *traits;
};

/* A frame's planes: one for each bit of a symbol, and then these for each antenna, in the channel's
 * unit. Those from MESSAGE on are all that a step needs besides the caller's arrays. */
enum { SAMPLE = 0, POSTERIOR = 2, MESSAGE = 5, EXTRINSIC = 8, ALL_FIELDS = 11 };

static inline size_t first_plane(const fastrx_link *link, size_t field) {
    return link->constellation->bits + field * link->antennas;
}

static inline size_t planes_of(const fastrx_detector *detector) {
    const bool bp = detector->spec.likelihood == FASTRX_LIKELIHOOD_BP;
    return first_plane(detector->spec.link, bp ? ALL_FIELDS : EXTRINSIC);
}

/* How a restart's step differs from the paper's. All zero for none. */
typedef struct {
    float extra_noise; /* that the step assumes, in multiples of the frame's */
    /* A first step moves the pilots' estimate by about so many of its own deviations. */
    float sway;
    uint32_t seed;
} variation;

typedef struct {
    float *planes; /* aligned, and zero to begin with */
    double noise_var, least_noise_var;
    bool learns_noise, started;
    const float *prior; /* of the next step: the decoder's extrinsics, or NULL */
    float *extrinsic;   /* receives the detector's */
    variation varied;
} frame_state;

/* How well a frame's samples fit given symbols. Under the right ones and the right model, the first
 * two have mean 0 and variance 1. */
typedef struct {
    double misfit;     /* the size of the residuals */
    double peakedness; /* their shape, which does not depend on the noise level */
    double cost;       /* -ln p(y | x) and a constant; at the best noise level if that is learned */
    double noise_var;  /* that level */
} frame_fit;

/* Scratch for stepping up to `frames` frames a call. Release it with free(). */
typedef struct detector_work detector_work;
typedef detector_work *open_detector_kernel(const fastrx_detector *, size_t frames);

/* Checks a frame of the batch, and sets its noise level. Returns false for a bad sample. */
typedef bool admit_frame_kernel(const fastrx_detector *, const fastrx_batch *, size_t index,
                                frame_state *);

/* `mean` and `var` give the posterior, and either may be NULL: for none, and for zeros. */
typedef void load_frame_kernel(const fastrx_detector *, frame_state *, const fastrx_complex *y,
                               const fastrx_complex *mean, const float *var);
typedef void step_frames_kernel(detector_work *, size_t count, frame_state *const *frames);
typedef void store_posterior_kernel(const fastrx_detector *, const frame_state *,
                                    fastrx_complex *mean, float *var);

/* The mean of |posterior mean - h|². */
typedef double channel_error_kernel(const fastrx_detector *, const frame_state *,
                                    const fastrx_complex *h);

/* x: [count][positions]. Overwrites the frames' messages. Not for a known channel. */
typedef void fit_frames_kernel(detector_work *, size_t count, frame_state *const *frames,
                               const fastrx_complex *x, frame_fit *fits);

#define DETECTOR_KERNELS(X)                                                                        \
    X(open_detector)                                                                               \
    X(admit_frame) X(load_frame) X(step_frames) X(store_posterior) X(channel_error) X(fit_frames)
KERNEL_TABLE(detector, DETECTOR_KERNELS)

enum { WIDEST_DETECTOR = 16 };

/* The frames that are best stepped together. */
static inline size_t detector_width(const fastrx_detector *detector) {
    return detector->traits->sequential       ? WIDEST_DETECTOR
           : detector->spec.channel->is_small ? 8
                                              : 4;
}

#endif
