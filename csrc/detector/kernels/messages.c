/* The rules by which symbols send messages to the channel.
 *
 * Each is arranged so that no two large numbers are subtracted: the paper's forms, 1/var - 1/var_c
 * and E|h|² - |E h|², both lose all of float32 by 60 dB. docs/maths.md derives them. */
#include "detector/kernels/step.h"

/* Of a symbol with the given mean and energy E|x|². */
INLINE void send_to_all(const detector *d, size_t position, vc mean, vf energy) {
    for (const antenna *a = d->antennas; a < d->antennas + d->link->antennas; a++)
        set_message(a->to_channel, position,
                    (message){d->precision * energy,
                              c_scale(c_mul_conj(a->y[position], mean), d->precision)});
}

void send_pilot_messages(const detector *d) {
    for (size_t p = 0; p < d->link->pilot_count; p++) {
        const vc pilot = c_splat(d->link->pilot_symbols[p]);
        send_to_all(d, d->link->pilots[p], pilot, c_norm(pilot));
    }
}

void send_mean_field_messages(const detector *d) {
    const fastrx_constellation *c = d->link->constellation;
    for (size_t site = 0; site < d->link->data_count; site++) {
        const gaussian x = gaussian_at(d->symbols, site);
        /* A constant modulus must give the very same λ every time, or its factor is not reused. */
        const vf energy = c->rings == 1 ? splat(c->ring_energy[0]) : c_norm(x.mean) + x.var;
        send_to_all(d, d->link->data[site], x.mean, energy);
    }
}

/* The mixture over s of CN(y / s, N0 / |s|²), with weights β(s) / |s|², as one Gaussian. */
void send_gaussian_messages(const detector *d) {
    const fastrx_constellation *c = d->link->constellation;
    vf *weight = d->symbol.metric, *inverse_energy = d->symbol.scratch;
    for (int s = 0; s < c->size; s++) {
        const vc point = c_splat(c->points[s]);
        inverse_energy[s] = 1 / c_norm(point);
        d->values[s] = c_scale((vc){point.re, -point.im}, inverse_energy[s]);
    }
    for (size_t site = 0; site < d->link->data_count; site++)
        for (size_t a = 0; a < d->link->antennas; a++) {
            const size_t position = d->link->data[site];
            label_priors(c->bits, llr_of_site(d, site), 1, weight);
            add_likelihoods(d, position, a);
            exponentiate(weight, c->size);
            vf total = splat(0), noise = splat(0);
            for (int s = 0; s < c->size; s++) {
                weight[s] *= inverse_energy[s];
                total += weight[s];
                noise = madd(weight[s], inverse_energy[s], noise);
            }
            const vf share = 1 / total;
            const gaussian reciprocal = moments(weight, share, d->values, c->size);
            const vc y = d->antennas[a].y[position];
            const vf lambda =
                d->precision / madd(c_norm(y) * d->precision, reciprocal.var, noise * share);
            set_message(d->antennas[a].to_channel, position,
                        (message){lambda, c_scale(c_mul(y, reciprocal.mean), lambda)});
        }
}

/* The damped EP message of one antenna. d->symbol must hold the weights φ, whose sum is 1 / share,
 * and this observation's rings. With v = 1 + var |s|² and g = conj(s) (y - mean s) / v,
 *
 *     λ = (E[|s|² / v] - Var g) / R,    η = λ mean + E[g] / R,    R = E[1 / v] + var Var g. */
INLINE message ep_message(const detector *d, observation seen, vf share, message old) {
    const fastrx_constellation *c = d->link->constellation;
    const vf *weight = d->symbol.metric;
    vf kept = splat(0), curvature = splat(0);
    for (int s = 0; s < c->size; s++) {
        const vc point = c_splat(c->points[s]);
        const vf precision = d->symbol.precision[c->ring[s]], weighted = weight[s] * precision;
        d->values[s] = c_scale(c_mul_conj(c_msub(seen.mean, point, seen.y), point), precision);
        kept += weighted;
        curvature = madd(weighted, splat(c->ring_energy[c->ring[s]]), curvature);
    }
    const gaussian g = moments(weight, share, d->values, c->size);
    const vf inverse_r = 1 / madd(seen.var, g.var, kept * share);
    const vf lambda = (curvature * share - g.var) * inverse_r;
    const vc eta =
        c_scale(c_scale_add(seen.mean, lambda, c_scale(g.mean, inverse_r)), d->amplitude);

    const vf damping = splat(d->spec.damping);
    const vi usable = lambda >= 0;
    return (message){
        pick(usable, madd(lambda * d->precision, damping, old.lambda * (1 - damping)), old.lambda),
        c_pick(usable, c_scale_add(eta, damping, c_scale(old.eta, 1 - damping)), old.eta),
    };
}

void send_parallel_ep_messages(const detector *d) {
    const fastrx_constellation *c = d->link->constellation;
    for (size_t site = 0; site < d->link->data_count; site++) {
        const size_t position = d->link->data[site];
        label_priors(c->bits, llr_of_site(d, site), 1, d->symbol.metric);
        add_likelihoods(d, position, NO_ANTENNA);
        const vf share = exponentiate(d->symbol.metric, c->size);
        for (size_t a = 0; a < d->link->antennas; a++) {
            const observation seen = observe(d, a, position);
            const messages all = d->antennas[a].to_channel;
            if (d->link->antennas > 1)
                weigh_rings(&d->symbol, seen.var);
            set_message(all, position, ep_message(d, seen, share, message_at(all, position)));
        }
    }
}

typedef struct {
    const detector *d;
    size_t antenna_index;
} ep_sweep;

static message revise(const void *context, size_t site, const gaussian *extrinsic) {
    const ep_sweep *current = context;
    const detector *d = current->d;
    const fastrx_constellation *c = d->link->constellation;
    const antenna *a = &d->antennas[current->antenna_index];
    const size_t position = d->link->data[site];
    const observation seen = in_noise_units(d, a->y[position], *extrinsic);
    vf *metric = d->symbol.metric;
    label_priors(c->bits, llr_of_site(d, site), 1, metric);
    add_likelihoods(d, position, current->antenna_index);
    bp_likelihood(&d->symbol, seen, metric, metric);
    return ep_message(d, seen, exponentiate(metric, c->size), message_at(a->to_channel, position));
}

void send_sequential_ep_messages(detector *d, size_t frames, size_t antenna_index) {
    const ep_sweep context = {d, antenna_index};
    const sweep_plan plan = {d->link->data, d->link->data_count, revise, &context};
    sweep(&d->channel, frames, d->antennas[antenna_index].to_channel, &plan);
}
