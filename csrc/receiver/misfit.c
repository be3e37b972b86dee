/* The misfit of a batch, a few frames at a time. */
#include "receiver/misfit.h"

#include "detector/group.h"

/* Each fit of an unknown noise level brings it closer by the channel's rank over the samples. */
enum { NOISE_ROUNDS = 4 };

static bool fit_batch(const fastrx_detector *detector, const fastrx_batch *batch,
                      const frame_group *group, const fastrx_complex *x, double *misfit) {
    frame_state *const *frames = group->frames;
    const detector_table *kernels = detector_kernels();
    const fastrx_link *link = detector->spec.link;
    for (size_t first = 0; first < batch->frames; first += group->width) {
        const size_t count = smaller(group->width, batch->frames - first);
        for (size_t i = 0, index = first; i < count; i++, index++) {
            if (!kernels->admit_frame(detector, batch, index, frames[i]))
                return false;
            kernels->load_frame(detector, frames[i],
                                batch->y + index * link->antennas * link->positions, NULL, NULL);
        }
        frame_fit fits[WIDEST_DETECTOR];
        for (int round = batch->learn_noise ? NOISE_ROUNDS : 1; round--;) {
            kernels->fit_frames(group->work, count, frames, x + first * link->positions, fits);
            for (size_t i = 0; i < count; i++)
                frames[i]->noise_var = fits[i].noise_var;
        }
        for (size_t i = 0; i < count; i++)
            misfit[first + i] = batch->learn_noise ? fits[i].peakedness : fits[i].misfit;
    }
    return true;
}

fastrx_status fastrx_misfit(const fastrx_detector *detector, const fastrx_batch *batch,
                            const fastrx_complex *x, double *misfit) {
    frame_group group;
    if (!open_group(&group, detector, batch->frames))
        return FASTRX_NO_MEMORY;
    bool valid;
    IN_KERNEL_MODE(valid = fit_batch(detector, batch, &group, x, misfit));
    close_group(&group);
    return valid ? FASTRX_OK : FASTRX_BAD_SAMPLE;
}
