/* LDPC codes as graphs of circulants. An unstructured matrix is one with a lifting size of 1. */
#ifndef FASTRX_LDPC_H
#define FASTRX_LDPC_H

#include "code/block/block.h"

/* Check i of its row involves bit (i + shift) mod the lifting size of its column. */
typedef struct {
    uint32_t column, shift;
} circulant;

/* Below this, a block leaves most of a vector empty. */
enum { SHORTEST_RING = 12 };

typedef struct {
    mother_code base;
    size_t lifting, columns, rows;
    size_t core_rows;                 /* the first; each of the others ends with a bit of its own */
    size_t row_degree, column_degree; /* the greatest */
    uint32_t *first;                  /* [rows + 1] of the entries */
    circulant *entry;
    uint8_t *order; /* in which an iteration takes the rows, or NULL for their own */
} ldpc_graph;

/* The row's place in `first`. */
static inline const uint32_t *row_in_turn(const ldpc_graph *g, size_t turn) {
    return g->first + (g->order ? g->order[turn] : turn);
}

/* `counts` is scratch for the columns, all 0. */
static inline void find_degrees(ldpc_graph *g, uint32_t *counts) {
    for (size_t row = 0; row < g->rows; row++)
        g->row_degree = larger(g->row_degree, g->first[row + 1] - g->first[row]);
    for (size_t i = 0; i < g->first[g->rows]; i++)
        g->column_degree = larger(g->column_degree, ++counts[g->entry[i].column]);
    /* A bit in more checks would leave their messages too few levels. */
    g->base.needs_floats = g->column_degree > 100;
}

enum { LDPC_ITERATIONS = 20 };

typedef engine lay_out_layers_kernel(const mother_code *, const engine_task *, arena *memory);

#define LDPC_KERNELS(X) X(lay_out_layers)
KERNEL_TABLE(ldpc, LDPC_KERNELS)

static inline engine lay_out_ldpc(const mother_code *code, const engine_task *task, arena *memory) {
    return ldpc_kernels()->lay_out_layers(code, task, memory);
}

#endif
