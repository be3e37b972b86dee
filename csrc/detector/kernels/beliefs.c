/* The moments of the data symbols, and the noise level that they imply. */
#include "detector/kernels/step.h"

/* Variances are taken about the mean: E x² - (E x)² would cancel once a symbol is certain. */
INLINE gaussian belief_by_axis(const detector *d, int bits, size_t site) {
    const matched_filter filter = combine_antennas(d, d->link->data[site]);
    vf mean[2], var = splat(0);
    UNROLL
    for (int axis = 0; axis < 2; axis++) {
        const float *levels = d->link->constellation->levels[axis];
        vf weight[MAX_LEVELS], prior[MAX_LEVELS];
        axis_likelihood(levels, bits, axis ? filter.matched.im : filter.matched.re, filter.power,
                        weight);
        label_priors(bits, llr_of_site(d, site) + axis, 2, prior);
        for (int i = 0; i < 1 << bits; i++)
            weight[i] += prior[i];
        const vf share = exponentiate(weight, 1 << bits);
        vf sum = splat(0), spread = splat(0);
        for (int i = 0; i < 1 << bits; i++)
            sum = madd(weight[i], splat(levels[i]), sum);
        mean[axis] = sum * share;
        for (int i = 0; i < 1 << bits; i++) {
            const vf offset = levels[i] - mean[axis];
            spread = madd(weight[i] * offset, offset, spread);
        }
        var = madd(spread, share, var);
    }
    return (gaussian){{mean[0], mean[1]}, var};
}

INLINE void find_beliefs_by_axis(const detector *d, int bits) {
    for (size_t site = 0; site < d->link->data_count; site++)
        set_gaussian(d->symbols, site, belief_by_axis(d, bits, site));
}

static void find_beliefs_by_label(const detector *d) {
    const fastrx_constellation *c = d->link->constellation;
    vf *weight = d->symbol.metric;
    for (int s = 0; s < c->size; s++)
        d->values[s] = c_splat(c->points[s]);
    for (size_t site = 0; site < d->link->data_count; site++) {
        label_priors(c->bits, llr_of_site(d, site), 1, weight);
        add_likelihoods(d, d->link->data[site], NO_ANTENNA);
        set_gaussian(d->symbols, site,
                     moments(weight, exponentiate(weight, c->size), d->values, c->size));
    }
}

void find_symbol_beliefs(const detector *d) {
    const int axis_bits = d->link->constellation->bits / 2;
    if (!splits_into_axes(d))
        find_beliefs_by_label(d);
    else if (axis_bits == 1)
        find_beliefs_by_axis(d, 1);
    else if (axis_bits == 2)
        find_beliefs_by_axis(d, 2);
    else
        find_beliefs_by_axis(d, axis_bits);
}

/* E|y - h x|² summed over the antennas, for h and x independent. */
INLINE vf mean_field_residual(const detector *d, size_t position, gaussian x) {
    vf sum = splat(0);
    for (const antenna *a = d->antennas; a < d->antennas + d->link->antennas; a++) {
        const gaussian h = gaussian_at(a->from_channel.posterior, position);
        const vf error = c_norm(c_msub(h.mean, x.mean, a->y[position]));
        sum += madd(h.var, c_norm(x.mean) + x.var, madd(c_norm(h.mean), x.var, error));
    }
    return sum;
}

/* The same under BP's joint belief, in which the gain moves with the point: given s, the residual
 * has mean (y - mean s) / v and variance 1 - 1 / v. Taking the two as independent would count their
 * uncertainty as noise, and the estimate would stay high. */
INLINE vf joint_residual(const detector *d, size_t site) {
    const fastrx_constellation *c = d->link->constellation;
    const size_t position = d->link->data[site];
    vf *weight = d->symbol.metric, sum = splat(0);
    label_priors(c->bits, llr_of_site(d, site), 1, weight);
    add_likelihoods(d, position, NO_ANTENNA);
    const vf share = exponentiate(weight, c->size);
    for (size_t a = 0; a < d->link->antennas; a++) {
        const observation seen = observe(d, a, position);
        weigh_rings(&d->symbol, seen.var);
        for (int s = 0; s < c->size; s++) {
            const vf precision = d->symbol.precision[c->ring[s]];
            const vc offset = c_scale(c_msub(seen.mean, c_splat(c->points[s]), seen.y), precision);
            sum = madd(weight[s], c_norm(offset) + (1 - precision), sum);
        }
    }
    return sum * share / vmax(d->precision, splat(1e-37f));
}

vf mean_residual(const detector *d) {
    const fastrx_link *link = d->link;
    const bool joint = d->spec.likelihood == FASTRX_LIKELIHOOD_BP;
    vd sum = d_splat(0);
    for (size_t p = 0; p < link->pilot_count; p++) {
        const gaussian pilot = {c_splat(link->pilot_symbols[p]), splat(0)};
        sum = d_add(sum, widen(mean_field_residual(d, link->pilots[p], pilot)));
    }
    for (size_t site = 0; site < link->data_count; site++)
        sum = d_add(sum, widen(joint ? joint_residual(d, site)
                                     : mean_field_residual(d, link->data[site],
                                                           gaussian_at(d->symbols, site))));
    return narrow(d_div(sum, d_splat((double)(link->antennas * link->positions))));
}
