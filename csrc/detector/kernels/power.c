/* The mean power of one row of samples, in double precision so that no finite input overflows. */
#include "detector/detector.h"
#include "simd/complex_vectors.h"
#include "simd/simd.h"

double VARIANT(mean_power)(size_t count, const fastrx_complex *samples) {
    const size_t per_vector = LANES / 2, whole = count / per_vector * per_vector;
    vd sum = d_splat(0);
    for (size_t i = 0; i < whole; i += per_vector) {
        vf parts;
        memcpy(&parts, samples + i, sizeof parts);
        sum = d_madd(widen(parts), widen(parts), sum);
    }
    double total = 0;
    for (size_t lane = 0; lane < LANES; lane++)
        total += *d_lane(&sum, lane);
    for (size_t i = whole; i < count; i++)
        total += (double)samples[i].re * samples[i].re + (double)samples[i].im * samples[i].im;
    return total / (double)count;
}
