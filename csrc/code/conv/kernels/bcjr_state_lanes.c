/* BCJR for one frame at a time.
 *
 * The recursions run with the states across the lanes (butterflies.h). Everything else about a
 * step, its weights before and its extrinsics after, runs with steps across the lanes: a segment is
 * cut into LANES runs of consecutive steps, and each lane takes one. */
#include <math.h>

#include "code/conv/kernels/butterflies.h"
#include "simd/prefetch.h"

/* What a segment's α may take of a level 2 cache. Most frames fit one segment, and need no second
 * forward pass. */
enum { SEGMENT_BYTES = 512 << 10 };

/* The sums of each run that are transposed at a time. */
enum { TILE = 8 };

struct state_lanes {
    const decoding *job;
    butterflies graph;
    size_t segment;
    uint32_t *coded_place;    /* NULL unless punctured */
    uint32_t *evidence_place; /* of a run's coded bits, and then of its information bits */
    uint32_t *column_place;   /* NULL unless a step has exactly one sum for each label */
    float *coded, *info;      /* the extended frame: LLRs, which become extrinsics */
    float *block_doubts;
    vf *evidence; /* [run][outputs + 1] */
    vf *checkpoint, *alpha, *doubt, *beta, *columns, *label_sum, *label_scratch, *overlap;
    step_range steps;
};

static size_t segment_length(const decoding *job, const butterflies *graph) {
    const size_t step_bytes =
        (2 * graph->bundles + graph->sum_width) * sizeof(vf) + graph->labels * sizeof(float);
    const size_t longest = larger(SEGMENT_BYTES / step_bytes, (size_t)sqrt((double)job->steps));
    return round_up(smaller(longest, job->steps), LANES);
}

static bool has_one_sum_per_label(const butterflies *graph, size_t outputs) {
    bool seen[1 << MAX_LABEL_BITS] = {0};
    size_t distinct = 0;
    for (size_t i = 0; i < graph->sum_width * LANES; i++) {
        distinct += !seen[graph->sum_label[i]];
        seen[graph->sum_label[i]] = true;
    }
    return distinct == graph->sum_width * LANES && distinct == 2u << outputs;
}

state_lanes *lay_out_state_lanes(const decoding *job, arena *memory) {
    const size_t outputs = job->call.code->outputs, padded_steps = round_up(job->steps, LANES);
    state_lanes work = {.job = job}, *result = TAKE(memory, state_lanes, 1);
    lay_out_butterflies(&work.graph, job->call.code, job->weighted_bits, memory);
    const size_t vectors = 2 * work.graph.bundles, segment = segment_length(job, &work.graph),
                 run = segment / LANES;
    const size_t columns = work.graph.sum_width * LANES;
    work.segment = segment;
    work.coded_place = is_punctured(job) ? TAKE(memory, uint32_t, job->call.coded_length) : NULL;
    work.evidence_place = TAKE(memory, uint32_t, run *(outputs + 1));
    work.coded = TAKE(memory, float, padded_steps *outputs);
    work.info = TAKE(memory, float, padded_steps);
    work.block_doubts = TAKE(memory, float, padded_steps / BLOCK + LANES);
    work.evidence = TAKE(memory, vf, run * (outputs + 1));
    work.checkpoint = TAKE(memory, vf, (job->steps / segment + 1) * vectors);
    work.alpha = TAKE(memory, vf, vectors);
    work.doubt = TAKE(memory, vf, vectors);
    work.beta = TAKE(memory, vf, vectors);
    work.columns = TAKE(memory, vf, larger(TILE * columns, run * work.graph.labels));
    work.column_place = TAKE(memory, uint32_t, TILE *columns);
    work.overlap = TAKE(memory, vf, run);
    work.label_sum = TAKE(memory, vf, 2 << outputs);
    work.label_scratch = TAKE(memory, vf, 1 << outputs);
    work.steps.weight_stride = work.graph.labels;
    work.steps.weight = TAKE(memory, float, segment *work.steps.weight_stride + LANES);
    work.steps.alpha = TAKE(memory, vf, segment * vectors);
    work.steps.sum = TAKE(memory, vf, segment * work.graph.sum_width);
    work.steps.scratch = TAKE(memory, vf, 4 * vectors);
    if (!result)
        return NULL;
    if (work.coded_place)
        place_coded_bits(job, outputs, work.coded_place);
    for (size_t r = 0; r < run; r++) {
        for (size_t j = 0; j < outputs; j++)
            work.evidence_place[r * outputs + j] = (uint32_t)(r * (outputs + 1) + j);
        work.evidence_place[run * outputs + r] = (uint32_t)(r * (outputs + 1) + outputs);
    }
    for (size_t i = 0; i < columns; i++)
        for (size_t r = 0; r < TILE; r++)
            work.column_place[r * columns + i] = (uint32_t)(r * columns + work.graph.sum_label[i]);
    if (!has_one_sum_per_label(&work.graph, outputs))
        work.column_place = NULL;
    *result = work;
    return result;
}

static void load_frame(const state_lanes *work, size_t frame) {
    const decoding *job = work->job;
    const decode_call *call = &job->call;
    const size_t outputs = call->code->outputs, padded_steps = round_up(job->steps, LANES);
    const size_t filled = work->coded_place ? 0 : job->wrap + job->span;
    const float *llr = call->llr + frame * call->coded_length;
    memset(work->coded + filled * outputs, 0, (padded_steps - filled) * outputs * sizeof(float));
    if (!work->coded_place)
        memcpy(work->coded + job->wrap * outputs, llr, call->coded_length * sizeof(float));
    for (size_t i = 0; work->coded_place && i < call->coded_length; i++)
        work->coded[work->coded_place[i]] = llr[i];
    if (call->prior) {
        memset(work->info, 0, padded_steps * sizeof(float));
        memcpy(work->info + job->wrap, call->prior + frame * call->info_length,
               call->info_length * sizeof(float));
    }
    for (size_t i = 0; i < 2 * job->wrap; i++) {
        const size_t t = wrapped_step(job, i), original = original_step(job, t);
        memcpy(work->coded + t * outputs, work->coded + original * outputs,
               outputs * sizeof(float));
        if (call->prior)
            work->info[t] = work->info[original];
    }
}

static void store_frame(const state_lanes *work, size_t frame) {
    const decoding *job = work->job;
    const decode_call *call = &job->call;
    float *extrinsic = call->extrinsic + frame * call->coded_length;
    if (!work->coded_place)
        memcpy(extrinsic, work->coded + job->wrap * call->code->outputs,
               call->coded_length * sizeof(float));
    for (size_t i = 0; work->coded_place && i < call->coded_length; i++)
        extrinsic[i] = work->coded[work->coded_place[i]];
    memcpy(call->posterior + frame * call->info_length, work->info + job->wrap,
           call->info_length * sizeof(float));
}

/* The segment that starts at step `first`, and the first step of each of its runs. */
typedef struct {
    step_range steps;
    size_t run;
    lane_group starts;
} segment;

static segment segment_at(const state_lanes *work, size_t first) {
    segment part = {.steps = work->steps, .starts.count = LANES};
    part.steps.first = first;
    part.steps.count = smaller(work->segment, work->job->steps - first);
    part.run = round_up(part.steps.count, LANES) / LANES;
    for (size_t lane = 0; lane < LANES; lane++)
        part.starts.row[lane] = lane * part.run;
    return part;
}

/* Leaves the segment's evidence and each step's table of weights. Returns false for NaN. */
static bool weigh_segment(semiring s, const state_lanes *work, const segment *part,
                          prefetcher *ahead) {
    const decoding *job = work->job;
    const size_t outputs = job->call.code->outputs, width = outputs + 1, run = part->run;
    const size_t first = part->steps.first, stride = part->steps.weight_stride;
    load_permuted(work->evidence, work->evidence_place,
                  ROWS(&part->starts, work->coded + first * outputs, outputs), run * outputs);
    if (job->call.prior)
        load_permuted(work->evidence, work->evidence_place + work->segment / LANES * outputs,
                      ROWS(&part->starts, work->info + first, 1), run);
    for (int bit = 0; bit < job->weighted_bits; bit++)
        if (!take_evidence(s, work->evidence + bit, run, width))
            return false;
    for (size_t r = 0; r < run; r++) {
        if (!job->call.prior)
            work->evidence[r * width + outputs] = one(s);
        weigh_branches(s, job->weighted_bits, work->evidence + r * width,
                       work->columns + r * stride);
        prefetch_lines(ahead, 4);
    }
    store_floats(ROWS(&part->starts, part->steps.weight, stride), work->columns, run * stride, 1);
    return true;
}

/* Several of a step's sums may have the same label, and some labels none. */
static vf *add_by_label(semiring s, const state_lanes *work, const vf *column) {
    vf *sum = work->label_sum;
    const uint32_t *label = work->graph.sum_label;
    for (int i = 0; i < 2 << work->job->call.code->outputs; i++)
        sum[i] = zero(s);
    for (size_t i = 0; i < work->graph.sum_width * LANES; i++)
        sum[label[i]] = plus(s, sum[label[i]], column[i]);
    return sum;
}

/* Turns the segment's sums into extrinsics. */
static void conclude_segment(semiring s, const state_lanes *work, const segment *part,
                             prefetcher *ahead) {
    const size_t outputs = work->job->call.code->outputs, run = part->run,
                 first = part->steps.first;
    const size_t sum_width = work->graph.sum_width, columns = sum_width * LANES;
    for (size_t r = 0; r < run; r++) {
        if (r % TILE == 0)
            load_permuted(work->columns, work->column_place,
                          ROWS(&part->starts, part->steps.sum + r * sum_width, sum_width),
                          smaller(TILE, run - r) * columns);
        vf *column = work->columns + r % TILE * columns;
        vf *sum = work->column_place ? column : add_by_label(s, work, column);
        work->overlap[r] = conclude_step(s, (int)outputs, sum, work->label_scratch,
                                         work->evidence + r * (outputs + 1));
        prefetch_lines(ahead, 8);
    }
    store_permuted(ROWS(&part->starts, work->coded + first * outputs, outputs), work->evidence,
                   work->evidence_place, run * outputs);
    store_permuted(ROWS(&part->starts, work->info + first, 1), work->evidence,
                   work->evidence_place + work->segment / LANES * outputs, run);
}

static bool stays_in_range(const state_lanes *work, const segment *part) {
    float *overlap = (float *)part->steps.sum;
    store_floats(ROWS(&part->starts, overlap, 1), work->overlap, part->run, 1);
    vi lost = {0};
    for (size_t i = 0; i < part->steps.count; i += LANES) {
        /* The last lanes reach past the frame, into sums that were never written. */
        const vi real = LANE_INDEX < (int32_t)(part->steps.count - i);
        const float *blocks = work->block_doubts + (part->steps.first + i) / BLOCK;
        const vf doubt = look_up(blocks, LANES,
                                 (LANE_INDEX + (int32_t)((part->steps.first + i) % BLOCK)) / BLOCK);
        lost |= out_of_range(PROBABILITY, part->steps.sum[i / LANES], doubt) & real;
    }
    return !any(lost);
}

static void start_metrics(semiring s, const butterflies *graph, bool in_zero, vf *metric) {
    for (size_t i = 0; i < 2 * graph->bundles; i++) {
        vi state;
        memcpy(&state, graph->state + i * LANES, sizeof state);
        metric[i] = in_zero ? pick(state == 0, nominal_peak(s), zero(s)) : nominal_peak(s);
    }
}

outcome decode_state_lanes(semiring s, const state_lanes *work, size_t frame) {
    const fastrx_code *code = work->job->call.code;
    const butterflies *graph = &work->graph;
    const size_t vectors = 2 * graph->bundles,
                 segments = (work->job->steps - 1) / work->segment + 1;
    load_frame(work, frame);

    const decode_call *call = &work->job->call;
    prefetcher ahead = {0};
    EXPECT_ROWS(&ahead, frame + 1, frame + 1 < call->frames, call->llr, call->coded_length);
    EXPECT_ROWS(&ahead, frame, 1, call->posterior, call->info_length);
    EXPECT_ROWS(&ahead, frame, 1, call->extrinsic, call->coded_length);

    start_metrics(s, graph, starts_in_zero(code), work->alpha);
    memset(work->doubt, 0, vectors * sizeof(vf));
    work->block_doubts[0] = 1;
    for (size_t i = 0; i < segments; i++) {
        const segment part = segment_at(work, i * work->segment);
        if (!weigh_segment(s, work, &part, &ahead))
            return NOT_A_NUMBER;
        memcpy(work->checkpoint + i * vectors, work->alpha, vectors * sizeof(vf));
        run_forward(s, graph, &part.steps, work->alpha, s == PROBABILITY ? work->doubt : NULL,
                    work->block_doubts);
    }

    start_metrics(s, graph, ends_in_zero(code), work->beta);
    for (size_t i = segments; i--;) {
        const segment part = segment_at(work, i * work->segment);
        if (i + 1 < segments) {
            weigh_segment(s, work, &part, &ahead);
            run_forward(s, graph, &part.steps, work->checkpoint + i * vectors, NULL, NULL);
        }
        run_backward(s, graph, &part.steps, work->beta);
        conclude_segment(s, work, &part, &ahead);
        if (s == PROBABILITY && !stays_in_range(work, &part))
            return OUT_OF_RANGE;
    }
    store_frame(work, frame);
    return DECODED;
}
