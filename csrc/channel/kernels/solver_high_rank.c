/* The solver for priors of high rank, whose systems are too large to hold one per lane.
 *
 * It factors one frame at a time, with LANES columns of a matrix across the lanes. Such a panel
 * goes through one forward substitution, which builds the Cholesky factor when the columns are the
 * system's and gives the variances when they are those of Aᴴ. Products with A itself still take
 * all frames at once. */
#include "channel/kernels/gemm.h"
#include "channel/kernels/solver.h"

/* Rows substituted at a time, and positions multiplied at a time. */
enum { ROW_TILE = 6, CHUNK = 96 };

INLINE size_t panels_in(size_t columns) { return round_up(columns, LANES) / LANES; }

void lay_out_high_rank(solver *s, bool sweeps, arena *memory) {
    const size_t r = s->channel->rank;
    high_rank_work *w = &s->high;
    w->cholesky = TAKE(memory, complex_double, r * r);
    w->inverse_diagonal = TAKE(memory, double, r);
    w->var = TAKE(memory, double, round_up(s->channel->positions, LANES));
    w->column = TAKE(memory, complex_double, r);
    w->taps = TAKE(memory, complex_double, r);
    w->panel = TAKE(memory, vz, r);
    w->lane_taps = TAKE(memory, vz, r);
    w->covariance = TAKE(memory, vz, sweeps ? panels_in(r) * r : 0);
    w->gain = TAKE(memory, vz, panels_in(r));
}

/* Up to LANES consecutive entries, padded with zeros. */
INLINE vz load_entries(const complex_double *entry, size_t available) {
    vz result = z_zero();
    if (available >= LANES)
        for (size_t lane = 0; lane < LANES; lane++)
            z_set_lane(&result, lane, entry[lane]);
    else
        for (size_t lane = 0; lane < available; lane++)
            z_set_lane(&result, lane, entry[lane]);
    return result;
}

INLINE complex_double multiply_add(complex_double a, complex_double b, complex_double c) {
    return (complex_double){c.re + (a.re * b.re - a.im * b.im), c.im + (a.re * b.im + a.im * b.re)};
}

INLINE complex_double conjugate(complex_double a) { return (complex_double){a.re, -a.im}; }
INLINE complex_double scaled(complex_double a, double k) {
    return (complex_double){a.re * k, a.im * k};
}

/* The first `count` rows of the panel become L⁻¹ times themselves. */
static void substitute(const solver *s, size_t count) {
    const size_t r = s->channel->rank;
    const complex_double *lower = s->high.cholesky;
    vz *panel = s->high.panel;
    for (size_t first = 0; first < count; first += ROW_TILE) {
        const size_t end = smaller(first + ROW_TILE, count);
        complex_product(panel + first, end - first, ACCUMULATE, lower + first * r, r, panel, first);
        for (size_t j = first; j < end; j++) {
            vz value = panel[j];
            for (size_t k = first; k < j; k++)
                value = z_madd(panel[k], z_splat(lower[j * r + k]), value);
            panel[j] = z_scale(value, d_splat(s->high.inverse_diagonal[j]));
        }
    }
}

/* Extends the factor by rows `first` to `end`, which are the conjugates of the panel's columns. */
static void factor_panel(const solver *s, const vf *lambda, size_t frame, size_t first,
                         size_t end) {
    const fastrx_channel *c = s->channel;
    const size_t r = c->rank, n = c->positions;
    vz *panel = s->high.panel;
    for (size_t done = 0; done < n; done += CHUNK) {
        const size_t count = smaller(CHUNK, n - done);
        vz weighted[CHUNK];
        for (size_t k = 0; k < count; k++)
            weighted[k] = z_scale(load_entries(c->factor + (done + k) * r + first, r - first),
                                  d_splat(lambda[done + k][frame]));
        complex_product(panel, end, done ? ACCUMULATE : OVERWRITE, c->adjoint + done, n, weighted,
                        count);
    }
    substitute(s, first);
    for (size_t j = first; j < end; j++) {
        complex_double *row = s->high.cholesky + j * r;
        for (size_t k = 0; k < j; k++)
            row[k] = scaled(conjugate(z_lane(&panel[k], j - first)), -1);
        const vd diagonal = d_add(panel[j].re, d_splat(1));
        const vd before = panel[j].re;
        complex_product(panel + j, 1, ACCUMULATE, row, r, panel, j);
        vd inverse = inverse_root_of_pivot(diagonal, d_sub(before, panel[j].re));
        s->high.inverse_diagonal[j] = *d_lane(&inverse, j - first);
        panel[j] = z_scale(panel[j], d_splat(s->high.inverse_diagonal[j]));
    }
}

static void factor_frame(const solver *s, const vf *lambda, size_t frame) {
    for (size_t first = 0; first < s->channel->rank; first += LANES)
        factor_panel(s, lambda, frame, first, smaller(first + LANES, s->channel->rank));
}

/* The panel becomes L⁻¹ Aᴴ for the positions from `first` on. */
static void whiten_positions(const solver *s, size_t first) {
    const fastrx_channel *c = s->channel;
    for (size_t j = 0; j < c->rank; j++)
        s->high.panel[j] =
            load_entries(c->adjoint + j * c->positions + first, c->positions - first);
    substitute(s, c->rank);
}

static void find_variances(const solver *s) {
    for (size_t first = 0; first < s->channel->positions; first += LANES) {
        whiten_positions(s, first);
        vd var = d_splat(0);
        for (size_t j = 0; j < s->channel->rank; j++)
            var = z_add_norm(s->high.panel[j], var);
        memcpy(s->high.var + first, &var, sizeof var);
    }
}

/* lane_taps = Aᴴ (η - λ mean), for all frames. */
static void project(const solver *s, messages in) {
    const fastrx_channel *c = s->channel;
    for (size_t done = 0; done < c->positions; done += CHUNK) {
        const size_t count = smaller(CHUNK, c->positions - done);
        vz pulls[CHUNK];
        for (size_t k = 0; k < count; k++)
            pulls[k] = pull(message_at(in, done + k), z_splat(c->mean[done + k]));
        complex_product(s->high.lane_taps, c->rank, done ? ACCUMULATE : OVERWRITE,
                        c->adjoint + done, c->positions, pulls, count);
    }
}

/* taps = L⁻¹ times one frame's projection. The other lanes are substituted too, and ignored. */
static void whiten_projection(const solver *s, size_t frame) {
    const size_t r = s->channel->rank;
    memcpy(s->high.panel, s->high.lane_taps, r * sizeof(vz));
    substitute(s, r);
    for (size_t j = 0; j < r; j++)
        s->high.taps[j] = z_lane(&s->high.panel[j], frame);
}

/* Lanes `first` to `end` of lane_taps become (L Lᴴ)⁻¹ times themselves. */
static void find_taps(const solver *s, size_t first, size_t end) {
    const size_t r = s->channel->rank;
    vz *panel = s->high.panel;
    memcpy(panel, s->high.lane_taps, r * sizeof(vz));
    substitute(s, r);
    for (size_t j = r; j--;) {
        vz tap = z_scale(panel[j], d_splat(s->high.inverse_diagonal[j]));
        for (size_t k = 0; k < j; k++)
            panel[k] = z_madd_conj(tap, z_splat(s->high.cholesky[j * r + k]), panel[k]);
        for (size_t frame = first; frame < end; frame++)
            z_set_lane(&s->high.lane_taps[j], frame, z_lane(&tap, frame));
    }
}

/* The solver keeps the λ of its one factor in lane 0. */
static bool is_factored(const solver *s, const vf *lambda, size_t frame) {
    bool same = s->has_factor;
    for (size_t i = 0; same && i < s->channel->positions; i++)
        same = s->factored_lambda[i][0] == lambda[i][frame];
    return same;
}

void solve_high_rank(solver *s, messages in, const estimates *out) {
    const fastrx_channel *c = s->channel;
    project(s, in);
    for (size_t first = 0, end = 0; first < LANES; first = end) {
        if (!is_factored(s, in.lambda, first)) {
            factor_frame(s, in.lambda, first);
            find_variances(s);
            for (size_t i = 0; i < c->positions; i++)
                s->factored_lambda[i][0] = in.lambda[i][first];
            s->has_factor = true;
        }
        for (end = first + 1; end < LANES && is_factored(s, in.lambda, end);)
            end++;
        find_taps(s, first, end);
        for (size_t i = 0; i < c->positions; i++)
            for (size_t frame = first; frame < end; frame++)
                *d_lane(&s->var[i], frame) = s->high.var[i];
    }
    for (size_t done = 0; done < c->positions; done += CHUNK) {
        const size_t count = smaller(CHUNK, c->positions - done);
        vz deviation[CHUNK];
        complex_product(deviation, count, OVERWRITE, c->factor + done * c->rank, c->rank,
                        s->high.lane_taps, c->rank);
        for (size_t k = 0; k < count; k++)
            report(s, in, done + k, deviation[k], out);
    }
}

/* ---- Sequential EP, in the coordinates Lᴴ g, whose covariance starts as the identity ---- */

/* The site's whitened row is the conjugate of the given lane of the panel. */
static void visit_site(const solver *s, messages state, const sweep_plan *plan, size_t site,
                       size_t lane, size_t frame, vi active) {
    const high_rank_work *w = &s->high;
    const size_t r = s->channel->rank;
    for (size_t j = 0; j < r; j++)
        w->column[j] = z_lane(&w->panel[j], lane);
    for (size_t p = 0; p < panels_in(r); p++)
        complex_product(w->gain + p, 1, OVERWRITE, w->column, r, w->covariance + p * r, r);
    complex_double deviation = {0, 0}, var = {0, 0};
    for (size_t j = 0; j < r; j++) {
        deviation = multiply_add(conjugate(w->column[j]), w->taps[j], deviation);
        var = multiply_add(conjugate(w->column[j]), z_lane(&w->gain[j / LANES], j % LANES), var);
    }

    rank_one_update update =
        revise_site(s, state, plan, site, z_splat(deviation), d_splat(var.re), active);
    for (size_t j = 0; j < r; j++) {
        const complex_double gain = z_lane(&w->gain[j / LANES], j % LANES);
        w->taps[j] = multiply_add(gain, z_lane(&update.shift, frame), w->taps[j]);
        w->column[j] = scaled(conjugate(gain), -*d_lane(&update.shrink, frame));
    }
    for (size_t p = 0; p < panels_in(r); p++)
        complex_product(w->covariance + p * r, r, ACCUMULATE, w->column, 1, w->gain + p, 1);
}

void sweep_high_rank(solver *s, size_t frames, messages state, const sweep_plan *plan) {
    const size_t r = s->channel->rank;
    project(s, state);
    for (size_t frame = 0; frame < frames; frame++) {
        /* The last frame takes the spare lanes along, so that they keep repeating it. */
        const vi active =
            frame + 1 < frames ? LANE_INDEX == (int32_t)frame : LANE_INDEX >= (int32_t)frame;
        factor_frame(s, state.lambda, frame);
        whiten_projection(s, frame);
        memset(s->high.covariance, 0, panels_in(r) * r * sizeof(vz));
        for (size_t j = 0; j < r; j++)
            *d_lane(&s->high.covariance[j / LANES * r + j].re, j % LANES) = 1;
        for (size_t site = 0; site < plan->count;) {
            const size_t first = plan->positions[site];
            whiten_positions(s, first);
            for (; site < plan->count && plan->positions[site] < first + LANES; site++)
                visit_site(s, state, plan, site, plan->positions[site] - first, frame, active);
        }
    }
}
