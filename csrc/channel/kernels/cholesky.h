/* Dense algebra on one Hermitian system whose eigenvalues are all at least 1. */
#ifndef FASTRX_CHOLESKY_H
#define FASTRX_CHOLESKY_H

#include "channel/channel.h"
#include "simd/complex_vectors.h"

/* The rows that are eliminated together. */
enum { PIVOT_TILE = 4 };

INLINE matrix take_matrix(arena *memory, size_t size, size_t columns) {
    const size_t rows = round_up(size, PIVOT_TILE);
    return (matrix){TAKE(memory, double, matrix_length(rows, columns)), rows};
}

INLINE matrix take_square(arena *memory, size_t size) { return take_matrix(memory, size, size); }

INLINE complex_double value_of(matrix m, size_t row, size_t column) {
    return (complex_double){entry_of(m, row, column)[0], entry_of(m, row, column)[PANEL]};
}

#define invert_factor VARIANT(invert_factor)
#define invert_system VARIANT(invert_system)
#define invert_between VARIANT(invert_between)
#define apply_inverse VARIANT(apply_inverse)

/* From the upper triangle of L Lᴴ, which is overwritten, to L⁻¹. */
void invert_factor(matrix system, matrix inverse_factor, size_t size);

/* From L⁻¹ to the upper triangle of (L Lᴴ)⁻¹. */
void invert_system(matrix inverse_factor, matrix inverse, size_t size);

/* The upper triangle of sidesᴴ (L Lᴴ)⁻¹ sides. Overwrites the system and the sides, which are
 * padded with zeros. */
void invert_between(matrix system, matrix sides, matrix product, size_t size, size_t columns);

/* out = (L Lᴴ)⁻¹ in, for matrices of one row that are padded with zeros. It goes through L⁻¹ twice:
 * the inverse itself would lose the result where the system is ill-conditioned. */
void apply_inverse(matrix inverse_factor, size_t size, matrix in, matrix out);

#endif
