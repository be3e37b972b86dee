/* Detectors: checks a spec against its receiver's traits. */

#include "detector/detector.h"

static bool has_point_at_origin(const fastrx_constellation *constellation) {
    for (int ring = 0; ring < constellation->rings; ring++)
        if (constellation->ring_energy[ring] < 1e-12f)
            return true;
    return false;
}

static const receiver_traits *traits_of(fastrx_rule rule) {
    const receiver_traits *row = fastrx_receivers;
    while (row->name && row->rule != rule)
        row++;
    return row->name ? row : NULL;
}

static bool is_valid(const fastrx_detector_spec *spec, const receiver_traits *traits) {
    return traits && spec->link && spec->channel && is_algorithm(spec->algorithm) &&
           spec->link->positions == spec->channel->positions &&
           (unsigned)spec->likelihood <= FASTRX_LIKELIHOOD_POINT &&
           (traits->any_likelihood || spec->likelihood == traits->likelihood) &&
           !(traits->divides_by_points && has_point_at_origin(spec->link->constellation)) &&
           (!traits->damped || (spec->damping > 0 && spec->damping <= 1));
}

fastrx_status fastrx_detector_create(const fastrx_detector_spec *spec, fastrx_detector **result) {
    if (!result || !spec || !is_valid(spec, traits_of(spec->rule)))
        return FASTRX_BAD_ARGUMENT;
    fastrx_detector *detector = malloc(sizeof *detector);
    if (!detector)
        return FASTRX_NO_MEMORY;
    *detector = (fastrx_detector){*spec, traits_of(spec->rule)};
    *result = detector;
    return FASTRX_OK;
}

void fastrx_detector_destroy(fastrx_detector *detector) { free(detector); }
