/* A batch of frames that the caller steps. Between steps their state lives in the caller's arrays,
 * and the little that those have no place for is kept here. */
#include <math.h>

#include "detector/group.h"

struct fastrx_detection {
    fastrx_detector detector;
    fastrx_batch batch;
    bool started;
    double *least_noise_var;        /* [frames] */
    size_t first_kept, kept_length; /* in floats, within a frame's planes */
    float *kept;                    /* [frames][kept_length] */
};

static void lay_out(fastrx_detection *d, arena *memory) {
    const fastrx_link *link = d->detector.spec.link;
    const receiver_traits *traits = d->detector.traits;
    const size_t end = planes_of(&d->detector);
    const bool rereads = d->batch.learn_noise || traits->reads_likelihood || link->antennas > 1;
    const size_t first = traits->damped ? first_plane(link, MESSAGE)
                         : rereads      ? first_plane(link, EXTRINSIC)
                                        : end;
    d->first_kept = first * link->plane;
    d->kept_length = (end - first) * link->plane;
    arena_reserve_head(memory, sizeof *d);
    d->least_noise_var = TAKE(memory, double, d->batch.frames);
    d->kept = TAKE(memory, float, d->batch.frames * d->kept_length);
}

static bool admit_frames(const fastrx_detection *d) {
    const fastrx_batch *batch = &d->batch;
    for (size_t i = 0; i < batch->frames; i++) {
        frame_state frame = {0};
        if (!detector_kernels()->admit_frame(&d->detector, batch, i, &frame))
            return false;
        d->least_noise_var[i] = frame.least_noise_var;
        if (batch->learn_noise)
            batch->noise_var[i] = frame.noise_var;
    }
    const fastrx_link *link = d->detector.spec.link;
    const size_t gains = batch->frames * link->antennas * link->positions;
    if (gains && d->detector.traits->needs_channel) {
        memcpy(batch->channel, batch->h, gains * sizeof *batch->h);
        memset(batch->channel_var, 0, gains * sizeof *batch->channel_var);
    }
    return true;
}

fastrx_status fastrx_detection_create(const fastrx_detector *detector, const fastrx_batch *batch,
                                      fastrx_detection **result) {
    if (!detector || !batch || !result || batch->frames > UINT32_MAX)
        return FASTRX_BAD_ARGUMENT;
    if (batch->frames && (!batch->y || !batch->noise_var || !batch->channel ||
                          !batch->channel_var || (detector->traits->needs_channel && !batch->h)))
        return FASTRX_BAD_ARGUMENT;
    fastrx_detection d = {.detector = *detector, .batch = *batch};
    arena memory = {0};
    do
        lay_out(&d, &memory);
    while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;
    bool admitted;
    IN_KERNEL_MODE(admitted = admit_frames(&d));
    if (!admitted) {
        free(memory.block);
        return FASTRX_BAD_SAMPLE;
    }
    *result = memcpy(memory.block, &d, sizeof d);
    return FASTRX_OK;
}

void fastrx_detection_destroy(fastrx_detection *detection) { free(detection); }

static bool is_selection(const fastrx_detection *d, size_t count, const size_t *which) {
    if ((!which || !d->started) && count != d->batch.frames)
        return false;
    for (size_t i = 0; which && i < count; i++)
        if (which[i] >= d->batch.frames || (i && which[i] <= which[i - 1]))
            return false;
    return true;
}

/* The caller may have changed a noise variance since the last step. */
static bool are_valid(const fastrx_detection *d, size_t count, const size_t *which,
                      const float *prior) {
    int invalid = 0;
    const size_t llrs = prior ? count * d->detector.spec.link->coded_length : 0;
    for (size_t i = 0; i < llrs; i++)
        invalid |= prior[i] != prior[i];
    for (size_t i = 0; i < count; i++) {
        const double noise_var = d->batch.noise_var[which ? which[i] : i];
        invalid |= !(noise_var > 0 && noise_var < INFINITY);
    }
    return !invalid;
}

static void resume(const fastrx_detection *d, size_t index, frame_state *frame) {
    const fastrx_batch *batch = &d->batch;
    const fastrx_link *link = d->detector.spec.link;
    const size_t first = index * link->antennas * link->positions;
    const bool has_posterior = d->started || d->detector.traits->needs_channel;
    *frame = (frame_state){
        .planes = frame->planes,
        .noise_var = batch->noise_var[index],
        .least_noise_var = d->least_noise_var[index],
        .learns_noise = batch->learn_noise,
        .started = d->started,
    };
    detector_kernels()->load_frame(&d->detector, frame, batch->y + first,
                                   has_posterior ? batch->channel + first : NULL,
                                   batch->channel_var + first);
    if (d->started)
        memcpy(frame->planes + d->first_kept, d->kept + index * d->kept_length,
               d->kept_length * sizeof(float));
}

static void suspend(const fastrx_detection *d, size_t index, const frame_state *frame) {
    const fastrx_batch *batch = &d->batch;
    const fastrx_link *link = d->detector.spec.link;
    const size_t first = index * link->antennas * link->positions;
    if (batch->learn_noise)
        batch->noise_var[index] = frame->noise_var;
    if (!d->detector.traits->needs_channel)
        detector_kernels()->store_posterior(&d->detector, frame, batch->channel + first,
                                            batch->channel_var + first);
    memcpy(d->kept + index * d->kept_length, frame->planes + d->first_kept,
           d->kept_length * sizeof(float));
}

static fastrx_status step(const fastrx_detection *d, size_t count, const size_t *which,
                          const float *prior, float *extrinsic) {
    if (!are_valid(d, count, which, prior))
        return FASTRX_BAD_SAMPLE;
    const size_t length = d->detector.spec.link->coded_length;
    frame_group group;
    if (!open_group(&group, &d->detector, count))
        return FASTRX_NO_MEMORY;
    for (size_t first = 0; first < count; first += group.width) {
        const size_t together = smaller(group.width, count - first);
        for (size_t i = 0, row = first; i < together; i++, row++) {
            resume(d, which ? which[row] : row, group.frames[i]);
            group.frames[i]->prior = prior ? prior + row * length : NULL;
            group.frames[i]->extrinsic = extrinsic + row * length;
        }
        detector_kernels()->step_frames(group.work, together, group.frames);
        for (size_t i = 0, row = first; i < together; i++, row++)
            suspend(d, which ? which[row] : row, group.frames[i]);
    }
    close_group(&group);
    return FASTRX_OK;
}

fastrx_status fastrx_detection_step(fastrx_detection *detection, size_t count, const size_t *which,
                                    const float *prior, float *extrinsic) {
    if (!detection || (count && !extrinsic) || !is_selection(detection, count, which))
        return FASTRX_BAD_ARGUMENT;
    fastrx_status status;
    IN_KERNEL_MODE(status = step(detection, count, which, prior, extrinsic));
    detection->started |= status == FASTRX_OK;
    return status;
}
