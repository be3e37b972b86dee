/* The channel's posterior given Gaussian messages, for one frame per lane.
 *
 * Strategy. With h = mean + A g, everything follows from the r x r system I + Aᴴ diag(λ) A and its
 * Cholesky factor. A solver remembers the λ of its last factor, and when the next frames bring the
 * same (pilots alone, or a constant modulus) it computes only their means. Being the same numbers,
 * a reused factor changes no bit of the result.
 *
 * Error budget. Messages and results are float32, which perturbs the observations by less than the
 * noise at 110 dB. All between is float64: the system's condition number is about n times the SNR,
 * and 1 - λ var, from which the extrinsics come, can be as small as 1 / SNR. At 60 dB that leaves
 * 1e-3 in the worst case, fewer observations than taps, and 1e-7 otherwise. */
#ifndef FASTRX_SOLVER_H
#define FASTRX_SOLVER_H

#include "channel/channel.h"
#include "simd/complex_vectors.h"
#include "simd/prefetch.h"

/* The natural parameters of a Gaussian in h: 1 / variance and mean / variance. */
typedef struct {
    vf lambda;
    vc eta;
} message;

typedef struct {
    vc mean;
    vf var;
} gaussian;

/* These hold one entry per position. */
typedef struct {
    vf *lambda;
    vc *eta;
} messages;

typedef struct {
    vc *mean;
    vf *var;
} gaussians;

INLINE message message_at(messages all, size_t i) { return (message){all.lambda[i], all.eta[i]}; }
INLINE gaussian gaussian_at(gaussians all, size_t i) { return (gaussian){all.mean[i], all.var[i]}; }

INLINE void set_message(messages all, size_t i, message value) {
    all.lambda[i] = value.lambda;
    all.eta[i] = value.eta;
}

INLINE void set_gaussian(gaussians all, size_t i, gaussian value) {
    all.mean[i] = value.mean;
    all.var[i] = value.var;
}

INLINE messages take_messages(arena *memory, size_t count) {
    vf *lambda = TAKE(memory, vf, count);
    return (messages){lambda, TAKE(memory, vc, count)};
}

INLINE gaussians take_gaussians(arena *memory, size_t count) {
    vc *mean = TAKE(memory, vc, count);
    return (gaussians){mean, TAKE(memory, vf, count)};
}

typedef struct {
    gaussians posterior;
    gaussians extrinsic; /* skipped if its arrays are NULL */
} estimates;

/* Sequential EP: the positions to visit, ascending, and the rule that gives each a new message. */
typedef struct {
    const uint32_t *positions;
    size_t count;
    message (*revise)(const void *context, size_t site, const gaussian *extrinsic);
    const void *context;
} sweep_plan;

typedef struct {
    vd *gram_re, *gram_im;               /* [symbols][pairs]: each symbol's share of the system */
    vz *projection;                      /* [symbols][rank]: and of its right-hand side */
    vz *cholesky, *covariance, *taps;    /* joint over all symbols; packed lower triangles */
    vz *symbol_covariance, *symbol_taps; /* their marginals for one symbol */
    vz *gain;
    vd *operand, *chunk;
} low_rank_work;

typedef struct {
    complex_double *cholesky; /* [rank][rank], strictly lower, negated */
    double *inverse_diagonal;
    double *var; /* [positions], of the frame that was factored last */
    complex_double *column, *taps;
    vz *panel, *lane_taps, *covariance, *gain;
} high_rank_work;

typedef struct {
    const fastrx_channel *channel;
    prefetcher *ahead; /* or NULL: rows of the caller's to fetch meanwhile */
    bool has_factor;
    vf *factored_lambda;
    vd *var; /* [positions] */
    union {
        low_rank_work low;
        high_rank_work high;
    };
} solver;

#define lay_out_solver VARIANT(lay_out_solver)
#define solve VARIANT(solve)
#define sweep VARIANT(sweep)

void lay_out_solver(solver *s, const fastrx_channel *channel, bool sweeps, arena *memory);

void solve(solver *s, messages in, const estimates *out);

/* Lanes from `frames` on must repeat the one before them. */
void sweep(solver *s, size_t frames, messages state, const sweep_plan *plan);

/* ---- Between solver.c and the two methods ---- */

#define lay_out_low_rank VARIANT(lay_out_low_rank)
#define solve_low_rank VARIANT(solve_low_rank)
#define sweep_low_rank VARIANT(sweep_low_rank)
#define lay_out_high_rank VARIANT(lay_out_high_rank)
#define solve_high_rank VARIANT(solve_high_rank)
#define sweep_high_rank VARIANT(sweep_high_rank)

void lay_out_low_rank(solver *s, arena *memory);
void solve_low_rank(solver *s, messages in, const estimates *out);
void sweep_low_rank(solver *s, messages state, const sweep_plan *plan);

void lay_out_high_rank(solver *s, bool sweeps, arena *memory);
void solve_high_rank(solver *s, messages in, const estimates *out);
void sweep_high_rank(solver *s, size_t frames, messages state, const sweep_plan *plan);

/* One over a diagonal entry of the Cholesky factor. In exact arithmetic no pivot is below 1; the
 * bound keeps rounding from taking it there, or to where it is noise alone. */
INLINE vd inverse_root_of_pivot(vd diagonal, vd explained) {
    const vd least = d_max(d_mul(diagonal, d_splat(1e-14)), d_splat(1));
    return d_div(d_splat(1), d_sqrt(d_max(d_sub(diagonal, explained), least)));
}

/* η - λ mean: how hard a message pulls away from `mean`. */
INLINE vz pull(message m, vz mean) { return z_scale_sub(mean, widen(m.lambda), z_widen(m.eta)); }

/* The posterior without one message. Written as a correction to the posterior mean, so that an
 * error in the variance only scales the correction. */
INLINE gaussian leave_out(message m, vz mean, vd var, float prior_var) {
    const vf others = narrow(d_msub(widen(m.lambda), var, d_splat(1)));
    const vf extrinsic_var = vmin(narrow(var) / vmax(others, splat(1e-30f)), splat(prior_var));
    return (gaussian){c_scale_add(z_narrow(pull(m, mean)), -extrinsic_var, z_narrow(mean)),
                      extrinsic_var};
}

/* `deviation` is the posterior mean less the prior's. */
INLINE void report(const solver *s, messages in, size_t i, vz deviation, const estimates *out) {
    if (s->ahead)
        prefetch_lines(s->ahead, LANES * 5 / 8);
    const vz mean = z_add(deviation, z_splat(s->channel->mean[i]));
    set_gaussian(out->posterior, i, (gaussian){z_narrow(mean), narrow(s->var[i])});
    if (out->extrinsic.mean)
        set_gaussian(out->extrinsic, i,
                     leave_out(message_at(in, i), mean, s->var[i], s->channel->variance[i]));
}

/* What a revised message does to the taps g, given k = Cov(g, h_i):
 * their mean gains `shift` k and their covariance loses `shrink` k kᴴ. */
typedef struct {
    vz shift;
    vd shrink;
} rank_one_update;

/* Revises one site's message in the `active` lanes. */
INLINE rank_one_update revise_site(const solver *s, messages state, const sweep_plan *plan,
                                   size_t site, vz deviation, vd var, vi active) {
    const size_t i = plan->positions[site];
    const vz mean = z_add(deviation, z_splat(s->channel->mean[i]));
    var = d_max(var, d_splat(0));
    const message old = message_at(state, i);
    const gaussian extrinsic = leave_out(old, mean, var, s->channel->variance[i]);
    const message new = plan->revise(plan->context, site, &extrinsic);
    set_message(state, i,
                (message){pick(active, new.lambda, old.lambda), c_pick(active, new.eta, old.eta)});

    const vd growth = d_sub(widen(new.lambda), widen(old.lambda));
    const vd scale = d_div(d_splat(1), d_max(d_madd(growth, var, d_splat(1)), d_splat(1e-12)));
    return (rank_one_update){z_scale(z_sub(pull(new, mean), pull(old, mean)), scale),
                             d_mul(growth, scale)};
}

#endif
