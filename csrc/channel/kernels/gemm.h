/* A matrix of scalars times a column of vectors, in double precision: the channel update's hot
 * loop. The lanes are independent right-hand sides. */
#ifndef FASTRX_GEMM_H
#define FASTRX_GEMM_H

#include "simd/complex_vectors.h"

typedef enum { OVERWRITE, ACCUMULATE } product_mode;

#define real_product VARIANT(real_product)
#define transposed_product VARIANT(transposed_product)
#define complex_product VARIANT(complex_product)

/* out[i] = the sum over k < depth of matrix[i * depth + k] in[k] */
void real_product(vd *out, size_t count, const double *matrix, const vd *in, size_t depth);

/* out[i] += the sum over k < depth of matrix[k * count + i] in[k] */
void transposed_product(vd *out, size_t count, const double *matrix, const vd *in, size_t depth);

/* out[i] = or += the sum over k < depth of matrix[i * stride + k] in[k] */
void complex_product(vz *out, size_t count, product_mode mode, const complex_double *matrix,
                     size_t stride, const vz *in, size_t depth);

#endif
