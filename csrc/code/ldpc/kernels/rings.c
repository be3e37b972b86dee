/* Lays out the rings of layers.h, and takes blocks into them and out again. */
#include <math.h>

#include "code/ldpc/kernels/layers.h"

#define FLOAT_MESSAGE_LIMIT 4096.0f

enum { TOGETHER = 4 };

/* ---- From and to a group's rows ---- */

/* In whole vectors, so it reads and writes past the ends. */
INLINE void copy_vectors(char *to, const char *from, size_t bytes) {
    for (size_t i = 0; i < bytes; i += sizeof(vf))
        store(to + i, load(from + i));
}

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

static bool load_blocks(void *work, const block_group *group) {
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

static void read_blocks(void *work, const block_group *group, const readout *out) {
    const layers *l = work;
    const size_t columns = out->extrinsic ? l->graph->columns : l->decided_columns;
    if (l->block_per_element)
        leave_together(l, group, out, columns);
    else if (l->s == FIXED)
        leave_alone(FIXED, l, group, out, columns);
    else
        leave_alone(MAX_SUM, l, group, out, columns);
}

/* ---- Iterating ---- */

/* Blocks that have stopped run on with the others, and then get their posteriors back. */
static void iterate(void *work, block_set running, bool observed) {
    layers *l = work;
    const bool holds = l->block_per_element && observed && l->has_messages;
    const size_t columns = holds ? l->graph->columns : 0, vectors = l->vectors;
    vf *held = (vf *)l->posterior;
    for (size_t c = 0; c < columns; c++)
        copy_vectors((char *)(held + c * vectors), l->rings + l->home[c], l->ring);
    update_rows(l, observed);
    const vi goes_on = mask_of_blocks(l->s, running);
    for (size_t c = 0; c < columns; c++) {
        vf *ring = (vf *)(l->rings + l->home[c]);
        for (size_t v = 0; v < vectors; v++)
            ring[v] = pick(goes_on, ring[v], *held++);
        if (vectors > 1)
            repeat_head((char *)ring, l->ring);
    }
}

/* The elements of the vector at this byte that lie within a ring. */
INLINE vi within_ring(const layers *l, size_t at) {
    const signed_pairs byte = (signed_pairs)(LANE_INDEX * 0x40004 + 0x20000);
    return (vi)(byte < (int16_t)smaller(l->ring - at, sizeof(vf)));
}

/* A bit of which nothing is known would pass for a 0. */
INLINE vi undecided_anywhere(semiring s, const layers *l) {
    vi found = {0};
    for (size_t at = 0; at < l->ring; at += sizeof(vf)) {
        vi here = {0};
        for (size_t c = 0; c < l->decided_columns; c++)
            here |= undecided(s, load(l->rings + l->home[c] + at));
        found |= here & within_ring(l, at);
    }
    return found;
}

/* Signs: the checks of a row that fail, in any of its vectors. */
INLINE vi failed_checks(const layers *l, size_t row) {
    const circulant *const first = l->at_home + l->graph->first[row], *const end =
                                                                          l->at_home +
                                                                          l->graph->first[row + 1];
    const size_t ring = l->ring;
    vi failed = {0};
    size_t at = 0;
    /* Several vectors share the work of finding a circulant. */
    for (; at + TOGETHER * sizeof(vf) <= ring; at += TOGETHER * sizeof(vf)) {
        vi parity[TOGETHER] = {0};
        for (const circulant *c = first; c < end; c++) {
            const char *column = l->rings + c->column;
            UNROLL
            for (size_t v = 0, from = c->shift + at; v < TOGETHER; v++, from += sizeof(vf))
                parity[v] ^= (vi)load(column + smaller(from, from - ring));
        }
        UNROLL
        for (size_t v = 0; v < TOGETHER; v++)
            failed |= parity[v];
    }
    for (; at < ring; at += sizeof(vf)) {
        vi parity = {0};
        for (const circulant *c = first; c < end; c++)
            parity ^= (vi)load(l->rings + c->column + smaller(c->shift + at, c->shift + at - ring));
        failed |= parity & within_ring(l, at);
    }
    return failed;
}

INLINE block_set settled_in(semiring s, const layers *l, block_set running) {
    vi passing = l->block_per_element ? mask_of_blocks(s, running) : ~(vi){0};
    for (size_t row = 0; row < l->checked_rows; row++) {
        passing &= ~failed_checks(l, row);
        if (l->block_per_element ? !any_sign(s, passing) : any_sign(s, ~passing))
            return 0;
    }
    passing &= ~undecided_anywhere(s, l);
    return l->block_per_element ? blocks_with_sign(s, passing) : !any_sign(s, ~passing);
}

static block_set settled(void *work, block_set running) {
    const layers *l = work;
    return l->s == FIXED ? settled_in(FIXED, l, running) : settled_in(MAX_SUM, l, running);
}

/* ---- Set-up ---- */

typedef struct {
    uint32_t degree, uses_left;
    uint32_t place, shift; /* of the ring, as the last row left it */
} column_plan;

INLINE size_t pitch_of(const layers *l) {
    return (l->vectors + (l->graph->lifting > 1)) * sizeof(vf);
}

/* A ring of one vector is read whole before it is written. Any other takes turns between two
 * buffers, with a third for an odd number of turns. */
INLINE size_t buffers_of(const layers *l) { return l->vectors > 1 ? 3 : 1; }

static uint32_t next_place(const layers *l, size_t column, column_plan *plan) {
    const bool is_first = plan->uses_left-- == plan->degree;
    const size_t buffer = l->vectors == 1 || !plan->uses_left ? 0
                          : plan->uses_left % 2               ? 1
                          : is_first                          ? 2
                                                              : 0;
    return (uint32_t)((buffer * l->graph->columns + column) * pitch_of(l));
}

static void plan_hops(layers *l, column_plan *plan) {
    const ldpc_graph *g = l->graph;
    const uint32_t ring = (uint32_t)l->ring, step = ring / (uint32_t)g->lifting;
    for (size_t turn = 0; turn < g->rows; turn++) {
        const uint32_t *first = row_in_turn(g, turn);
        for (size_t i = first[0]; i < first[1]; i++) {
            column_plan *p = &plan[g->entry[i].column];
            p->uses_left = ++p->degree;
            p->shift = g->entry[i].shift * step;
        }
    }
    for (size_t c = 0; c < g->columns; c++) {
        l->home[c] = plan[c].place = (uint32_t)(c * pitch_of(l));
        l->rotation[c] = plan[c].shift;
    }
    for (size_t turn = 0; turn < g->rows; turn++) {
        const uint32_t *first = row_in_turn(g, turn);
        for (size_t i = first[0], degree = first[1] - i; i < first[1]; i++) {
            const uint32_t column = g->entry[i].column, shift = g->entry[i].shift * step;
            column_plan *p = &plan[column];
            const uint32_t from = p->place, to = p->place = next_place(l, column, p);
            uint32_t by = (shift + ring - p->shift) % ring;
            hop *h = l->hops + *first * (l->vectors - 1) + i;
            for (uint32_t at = 0; at < ring; at += sizeof(vf), by += sizeof(vf), h += degree)
                *h = (hop){from + (by < ring ? by : by - ring), to + at};
            l->at_home[i] =
                (circulant){l->home[column], (shift + ring - l->rotation[column]) % ring};
            p->shift = shift;
        }
    }
}

/* Blocks that share a vector wait for the slowest. Unless they all take equally long, that costs
 * more than a ring's empty elements do. */
static bool fills_elements_with_blocks(size_t lifting, size_t elements, const engine_task *task) {
    if (lifting < SHORTEST_RING)
        return lifting == 1 || task->frames > 2;
    const bool wastes_a_quarter = 4 * lifting <= 3 * round_up(lifting, elements);
    return wastes_a_quarter && !task->early_stop && task->frames >= 4 * elements;
}

engine VARIANT(lay_out_layers)(const mother_code *code, const engine_task *task, arena *memory) {
    const ldpc_graph *g = (const ldpc_graph *)code;
    const semiring s = semiring_of(task->algorithm);
    layers l = {
        .graph = g,
        .s = s,
        .block_per_element = fills_elements_with_blocks(g->lifting, elements_in_vector(s), task),
        /* In floats an answer leaves its rounding behind. That must not depend on the extrinsics.
         */
        .shows_leaves = task->wants_extrinsics || !task->has_crc || s != FIXED,
        .checked_rows = task->has_crc ? g->core_rows : g->rows,
    };
    l.ring = g->lifting * (l.block_per_element ? sizeof(vf) : element_size(l.s));
    l.vectors = (l.ring - 1) / sizeof(vf) + 1;
    const float degree = (float)g->column_degree;
    l.message_limit = l.s == FIXED ? floorf(INT16_MAX / (degree + 1)) : FLOAT_MESSAGE_LIMIT;
    l.input_limit = l.s == FIXED ? floorf(l.message_limit / 2) : (degree + 1) * l.message_limit;

    const size_t entries = g->first[g->rows], hops = entries * l.vectors;
    const size_t unrotated = l.block_per_element ? g->columns * l.ring + LANES * sizeof(vf) : 0;
    const bool keeps_state = task->keeps_state && g->lifting >= SHORTEST_RING;
    layers *work = TAKE(memory, layers, 1);
    column_plan *plan = TAKE_ZEROS(memory, column_plan, g->columns);
    l.rings = TAKE(memory, char, buffers_of(&l) * g->columns * pitch_of(&l));
    l.home = TAKE(memory, uint32_t, g->columns);
    l.rotation = TAKE(memory, uint32_t, g->columns);
    l.hops = TAKE(memory, hop, hops);
    l.at_home = TAKE(memory, circulant, entries);
    l.own_messages = TAKE(memory, vf, keeps_state ? 0 : hops);
    l.zeros = TAKE_ZEROS(memory, vf, g->row_degree);
    l.scratch = TAKE(memory, vf, 3 * g->row_degree);
    l.channel = TAKE_ZEROS(memory, char, unrotated);
    l.posterior = TAKE_ZEROS(memory, char, unrotated);
    if (work) {
        plan_hops(&l, plan);
        *work = l;
    }
    return (engine){
        .work = work,
        .width = l.block_per_element ? elements_in_vector(l.s) : 1,
        .state_length = keeps_state ? hops * LANES : 0,
        .load = load_blocks,
        .iterate = iterate,
        .settled = settled,
        .read = read_blocks,
    };
}
