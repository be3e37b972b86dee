/* Takes blocks from a group's rows into the rings, and out again. */
#include "code/ldpc/kernels/layers.h"

INLINE void rotate(char *to, const char *from, size_t by, size_t ring) {
    copy_vectors(to, from + by, ring - by);
    copy_vectors(to + ring - by, from, by);
}

/* With a block in each element, `channel` keeps the LLRs as they came. */
static bool enter_together(const layers *l, const block_group *group) {
    const bool valid = enter_lanes(l->s, (vf *)l->channel, group->llr, group, l->graph->base.length,
                                   l->input_limit);
    for (size_t c = 0, ring = l->ring; c < l->graph->columns; c++)
        rotate(l->rings + l->home[c], l->channel + c * ring, l->rotation[c], ring);
    return valid;
}

static void leave_together(const layers *l, const block_group *group, const readout *out,
                           size_t columns) {
    for (size_t c = 0, ring = l->ring; c < columns; c++)
        rotate(l->posterior + c * ring, l->rings + l->home[c],
               l->rotation[c] ? ring - l->rotation[c] : 0, ring);
    leave_lanes(l->s, out, group, (const vf *)l->posterior, (const vf *)l->channel);
}

/* A lone block is converted on its way between its row and its rings. */
typedef struct {
    float unit, scale, limit;
} conversion;

INLINE conversion conversion_of(const layers *l, const block_group *group) {
    return (conversion){group->unit[0], 1 / group->unit[0], l->input_limit};
}

INLINE vi convert_inward(semiring s, conversion how, char *to, const float *llr, size_t count,
                         vi largest) {
    for (size_t i = 0; i < count; i += LANES) {
        const vf given = load(llr + i), units = in_units(given, how.scale, how.limit);
        largest = widest(largest, given);
        if (s == FIXED)
            store_low_halves(to + i * sizeof(int16_t), (vi)rounded_low_bits(units));
        else
            store(to + i * sizeof(float), units);
    }
    return largest;
}

/* Less the LLRs as they went in, unless they are NULL. */
INLINE void convert_outward(semiring s, conversion how, float *to, const char *from,
                            const float *less, size_t count) {
    for (size_t i = 0; i < count; i += LANES) {
        vf units = s == FIXED ? to_float(load_halves(from + i * sizeof(int16_t)))
                              : load(from + i * sizeof(float));
        if (less) {
            const vf given = in_units(load(less + i), how.scale, how.limit);
            units -= s == FIXED ? (vf)rounded_low_bits(given) - 0x1.8p23f : given;
        }
        store(to + i, units * how.unit);
    }
}

INLINE bool enter_alone(semiring s, const layers *l, const block_group *group) {
    const size_t z = l->graph->lifting, size = element_size(s);
    const conversion how = conversion_of(l, group);
    const float *llr = group->llr[0];
    vi largest = {0};
    for (size_t c = 0; c < l->graph->columns; c++, llr += z) {
        char *home = l->rings + l->home[c];
        const size_t by = l->rotation[c] / size;
        largest = convert_inward(s, how, home, llr + by, z - by, largest);
        largest = convert_inward(s, how, home + (z - by) * size, llr, by, largest);
    }
    return !holds_nan(largest);
}

INLINE void leave_alone(semiring s, const layers *l, const block_group *group, const readout *out,
                        size_t columns) {
    const size_t z = l->graph->lifting, size = element_size(s);
    const conversion how = conversion_of(l, group);
    for (size_t c = 0; c < columns; c++) {
        const char *home = l->rings + l->home[c];
        const size_t by = l->rotation[c] / size;
        const float *less = out->extrinsic ? group->llr[0] + c * z : NULL;
        float *to = out->rows[0] + c * z;
        convert_outward(s, how, to, home + (z - by) * size, less, by);
        convert_outward(s, how, to + by, home, less ? less + by : NULL, z - by);
    }
}

bool load_rings(void *work, const block_group *group) {
    layers *l = work;
    const bool valid = l->block_per_element ? enter_together(l, group)
                       : l->s == FIXED      ? enter_alone(FIXED, l, group)
                                            : enter_alone(MAX_SUM, l, group);
    for (size_t c = 0; l->graph->lifting > 1 && c < l->graph->columns; c++)
        repeat_head(l->rings + l->home[c], l->ring);
    l->ahead = group->ahead;
    l->decided_columns = (group->message_end - 1) / l->graph->lifting + 1;
    l->messages = group->state[0] ? (vf *)group->state[0] : l->own_messages;
    if ((l->has_messages = group->resumed))
        add_messages(l);
    return valid;
}

void read_rings(void *work, const block_group *group, const readout *out) {
    const layers *l = work;
    const size_t columns = out->extrinsic ? l->graph->columns : l->decided_columns;
    if (l->block_per_element)
        leave_together(l, group, out, columns);
    else if (l->s == FIXED)
        leave_alone(FIXED, l, group, out, columns);
    else
        leave_alone(MAX_SUM, l, group, out, columns);
}
