/* Register tiles: three quarters of the registers accumulate, and each input is loaded once a tile.
 */
#include "channel/kernels/gemm.h"

enum { REAL_TILE = REGISTERS * 3 / 8, COMPLEX_TILE = REGISTERS == 32 ? 6 : 2 };

typedef struct {
    vd *out;
    const double *matrix;
    size_t count, row_step, depth_step;
} real_rows;

/* Takes `tile` rows off the front, if there are that many. */
INLINE bool real_tile(int tile, real_rows *rest, product_mode mode, const vd *in, size_t depth) {
    if (rest->count < (size_t)tile)
        return false;
    vd sum[REAL_TILE];
    UNROLL
    for (int i = 0; i < tile; i++)
        sum[i] = mode == ACCUMULATE ? rest->out[i] : d_splat(0);
    const double *column = rest->matrix;
    for (size_t k = 0; k < depth; k++) {
        const vd x = in[k];
        UNROLL
        for (int i = 0; i < tile; i++)
            sum[i] = d_madd(d_splat(column[k * rest->depth_step + i * rest->row_step]), x, sum[i]);
    }
    UNROLL
    for (int i = 0; i < tile; i++)
        rest->out[i] = sum[i];
    rest->out += tile;
    rest->matrix += tile * rest->row_step;
    rest->count -= tile;
    return true;
}

INLINE void real_tiles(real_rows rest, product_mode mode, const vd *in, size_t depth) {
    while (real_tile(REAL_TILE, &rest, mode, in, depth))
        continue;
    real_tile(REAL_TILE * 3 / 4, &rest, mode, in, depth);
    real_tile(REAL_TILE / 2, &rest, mode, in, depth);
    real_tile(REAL_TILE / 3, &rest, mode, in, depth);
    real_tile(2, &rest, mode, in, depth);
    real_tile(1, &rest, mode, in, depth);
}

void real_product(vd *out, size_t count, const double *matrix, const vd *in, size_t depth) {
    real_tiles((real_rows){out, matrix, count, depth, 1}, OVERWRITE, in, depth);
}

void transposed_product(vd *out, size_t count, const double *matrix, const vd *in, size_t depth) {
    real_tiles((real_rows){out, matrix, count, 1, count}, ACCUMULATE, in, depth);
}

INLINE void complex_tile(int tile, vz *out, product_mode mode, const complex_double *matrix,
                         size_t stride, const vz *in, size_t depth) {
    vz sum[COMPLEX_TILE];
    UNROLL
    for (int i = 0; i < tile; i++)
        sum[i] = mode == ACCUMULATE ? out[i] : z_zero();
    for (size_t k = 0; k < depth; k++) {
        const vz x = in[k];
        UNROLL
        for (int i = 0; i < tile; i++)
            sum[i] = z_madd(x, z_splat(matrix[i * stride + k]), sum[i]);
    }
    UNROLL
    for (int i = 0; i < tile; i++)
        out[i] = sum[i];
}

void complex_product(vz *out, size_t count, product_mode mode, const complex_double *matrix,
                     size_t stride, const vz *in, size_t depth) {
    size_t i = 0;
    for (; i + COMPLEX_TILE <= count; i += COMPLEX_TILE)
        complex_tile(COMPLEX_TILE, out + i, mode, matrix + i * stride, stride, in, depth);
    for (; i + 2 <= count; i += 2)
        complex_tile(2, out + i, mode, matrix + i * stride, stride, in, depth);
    if (i < count)
        complex_tile(1, out + i, mode, matrix + i * stride, stride, in, depth);
}
