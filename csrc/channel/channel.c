/* Channel priors: normalises the factor and builds the tables of the solver that suits its rank. */
#include <math.h>
#include <string.h>

#include "channel/channel.h"

/* Past these the tables of the low-rank solver leave the caches and the other solver is faster. */
enum { LOW_RANK_LIMIT = 96, LOW_JOINT_RANK_LIMIT = 256, TABLE_ENTRY_LIMIT = 1 << 23 };

/* Variances in the user's unit must fit float32. */
static const double LEAST_POWER = 1e-30, GREATEST_POWER = 1e30;

static double squared(complex_double z) { return z.re * z.re + z.im * z.im; }

static complex_double entry(const double *pairs, size_t index) {
    return (complex_double){pairs[2 * index], pairs[2 * index + 1]};
}

static bool is_valid(const fastrx_channel_spec *spec) {
    if (spec->subcarriers < 1 || spec->subcarriers > FASTRX_MAX_POSITIONS || spec->symbols < 1 ||
        spec->symbols > FASTRX_MAX_POSITIONS / spec->subcarriers || spec->time_rank < 1 ||
        spec->time_rank > FASTRX_MAX_RANK || spec->rank > FASTRX_MAX_RANK / spec->time_rank)
        return false;
    return spec->subcarriers * spec->symbols * spec->rank * spec->time_rank <=
               FASTRX_MAX_FACTOR_ENTRIES &&
           (!spec->rank || (spec->factor && !spec->variance));
}

static double variance_at(const fastrx_channel_spec *spec, size_t position) {
    if (!spec->rank)
        return spec->variance ? spec->variance[position] : 0;
    const size_t symbol = position / spec->subcarriers, subcarrier = position % spec->subcarriers;
    double across = 0, along = 0;
    for (size_t j = 0; j < spec->rank; j++)
        across += squared(entry(spec->factor, subcarrier * spec->rank + j));
    for (size_t p = 0; p < spec->time_rank; p++)
        along += pow(spec->time_factor[symbol * spec->time_rank + p], 2);
    return across * along;
}

/* The mean of E|h|², or NaN if a variance is negative. */
static double mean_power(const fastrx_channel_spec *spec, size_t positions) {
    double sum = 0;
    for (size_t i = 0; i < positions; i++) {
        const double variance = variance_at(spec, i);
        sum += (variance < 0 ? NAN : variance) + (spec->mean ? squared(entry(spec->mean, i)) : 0);
    }
    return sum / (double)positions;
}

static bool is_mirrored(const fastrx_channel_spec *spec) {
    for (size_t i = 0; i < spec->subcarriers; i++)
        for (size_t j = 0; j < spec->rank; j++) {
            const complex_double a = entry(spec->factor, i * spec->rank + j);
            const complex_double b =
                entry(spec->factor, (spec->subcarriers - 1 - i) * spec->rank + j);
            if (a.re != b.re || a.im != -b.im)
                return false;
        }
    return true;
}

static fastrx_channel choose_shape(const fastrx_channel_spec *spec) {
    fastrx_channel c = {
        .kind = spec->rank ? LOW_RANK : INDEPENDENT_GAINS,
        .positions = spec->subcarriers * spec->symbols,
        .subcarriers = spec->subcarriers,
        .symbols = spec->symbols,
        .rank = spec->rank,
        .time_rank = spec->time_rank,
        .mirrored = is_mirrored(spec),
    };
    c.table_rows = c.mirrored ? (c.subcarriers + 1) / 2 : c.subcarriers;
    if (c.rank > LOW_RANK_LIMIT || c.rank * c.time_rank > LOW_JOINT_RANK_LIMIT ||
        c.table_rows * c.rank * c.rank > TABLE_ENTRY_LIMIT) {
        c.kind = HIGH_RANK;
        c.subcarriers = c.positions;
        c.rank *= c.time_rank;
        c.symbols = c.time_rank = 1;
    }
    return c;
}

static void lay_out(fastrx_channel *c, arena *memory) {
    arena_reserve_head(memory, sizeof *c);
    c->mean = TAKE(memory, complex_double, c->positions);
    c->variance = TAKE(memory, float, c->positions);
    c->factor = TAKE(memory, complex_double, c->subcarriers * c->rank);
    c->time_factor = TAKE(memory, double, c->symbols * c->time_rank);
    if (c->kind == HIGH_RANK)
        c->adjoint = TAKE(memory, complex_double, c->rank * c->positions);
    if (c->kind == LOW_RANK) {
        c->factor_re = TAKE(memory, double, c->table_rows * c->rank);
        c->factor_im = TAKE(memory, double, c->table_rows * c->rank);
        c->pairs_re = TAKE(memory, double, c->table_rows *triangle(c->rank));
        c->pairs_im = TAKE(memory, double, c->table_rows *triangle(c->rank - 1));
    }
}

static void fill_low_rank(fastrx_channel *c, const fastrx_channel_spec *spec) {
    memcpy(c->time_factor, spec->time_factor, c->symbols * c->time_rank * sizeof(double));
    for (size_t i = 0; i < c->subcarriers * c->rank; i++) {
        const complex_double a = entry(spec->factor, i);
        c->factor[i] = (complex_double){a.re / c->unit, a.im / c->unit};
    }
    double *pair_re = c->pairs_re, *pair_im = c->pairs_im;
    for (size_t i = 0; i < c->table_rows; i++) {
        const complex_double *a = c->factor + i * c->rank;
        for (size_t j = 0; j < c->rank; j++) {
            c->factor_re[i * c->rank + j] = a[j].re;
            c->factor_im[i * c->rank + j] = a[j].im;
            for (size_t k = 0; k <= j; k++)
                *pair_re++ = a[j].re * a[k].re + a[j].im * a[k].im;
            for (size_t k = 0; k < j; k++)
                *pair_im++ = a[j].re * a[k].im - a[j].im * a[k].re;
        }
    }
}

static void fill_high_rank(fastrx_channel *c, const fastrx_channel_spec *spec) {
    c->time_factor[0] = 1;
    for (size_t i = 0; i < c->positions; i++) {
        const double *along = spec->time_factor + i / spec->subcarriers * spec->time_rank;
        const size_t row = i % spec->subcarriers * spec->rank;
        for (size_t j = 0; j < c->rank; j++) {
            const complex_double a = entry(spec->factor, row + j % spec->rank);
            const double scale = along[j / spec->rank] / c->unit;
            c->factor[i * c->rank + j] = (complex_double){a.re * scale, a.im * scale};
            c->adjoint[j * c->positions + i] = (complex_double){a.re * scale, -a.im * scale};
        }
    }
}

fastrx_status fastrx_channel_create(const fastrx_channel_spec *given, fastrx_channel **result) {
    if (!given || !result)
        return FASTRX_BAD_ARGUMENT;
    static const double one = 1;
    fastrx_channel_spec spec = *given;
    if (!spec.time_factor) {
        spec.symbols = spec.time_rank = 1;
        spec.time_factor = &one;
    }
    if (!is_valid(&spec))
        return FASTRX_BAD_ARGUMENT;

    fastrx_channel c = choose_shape(&spec);
    const double power = mean_power(&spec, c.positions);
    if (power != 0 && !(power >= LEAST_POWER && power <= GREATEST_POWER))
        return FASTRX_BAD_SAMPLE;
    c.unit = power == 0 ? 1 : exp2(round(log2(power) / 2));

    arena memory = {0};
    do
        lay_out(&c, &memory);
    while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;
    for (size_t i = 0; i < c.positions; i++) {
        const complex_double mean = spec.mean ? entry(spec.mean, i) : (complex_double){0, 0};
        c.mean[i] = (complex_double){mean.re / c.unit, mean.im / c.unit};
        c.variance[i] = (float)(variance_at(&spec, i) / (c.unit * c.unit));
    }
    if (c.kind == LOW_RANK)
        fill_low_rank(&c, &spec);
    if (c.kind == HIGH_RANK)
        fill_high_rank(&c, &spec);
    *result = memcpy(memory.block, &c, sizeof c);
    return FASTRX_OK;
}

void fastrx_channel_destroy(fastrx_channel *channel) { free(channel); }

fastrx_status fastrx_channel_update(const fastrx_channel *channel, size_t frames,
                                    const fastrx_complex *observed, const float *variance,
                                    size_t variance_step, const fastrx_channel_estimate *estimate) {
    if (!channel || !estimate || variance_step > 1 ||
        (frames && (!observed || !variance || !estimate->mean || !estimate->var ||
                    !estimate->extrinsic_mean || !estimate->extrinsic_var)))
        return FASTRX_BAD_ARGUMENT;
    fastrx_status status;
    IN_KERNEL_MODE(status = channel_kernels()->update(channel, frames, observed, variance,
                                                      variance_step, estimate));
    return status;
}
