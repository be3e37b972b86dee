"""Constellations."""

cimport fastrx.capi as capi

MAX_POINTS = capi.FASTRX_MAX_POINTS


cdef class Constellation:
    cdef capi.fastrx_constellation *handle
    cdef size_t bits

    def __cinit__(self, points):
        check(capi.fastrx_constellation_create(
            points.shape[0], <const capi.fastrx_complex *>data(points), &self.handle
        ))
        self.bits = len(points).bit_length() - 1

    def __dealloc__(self):
        capi.fastrx_constellation_destroy(self.handle)

    def demap(
        self, capi.fastrx_algorithm algorithm, y, noise_var,
        h, h_var, prior,
    ):
        cdef capi.fastrx_symbols symbols = capi.fastrx_symbols(
            count=y.shape[0],
            y=<const capi.fastrx_complex *>data(y),
            noise_var=<const float *>data(noise_var),
            noise_var_step=noise_var.shape[0] > 1,
            h=<const capi.fastrx_complex *>data(h),
            h_step=h.shape[0] > 1,
            h_var=<const float *>data(h_var),
            h_var_step=h_var is not None and h_var.shape[0] > 1,
        )
        cdef capi.fastrx_status status
        extrinsic = np.empty(symbols.count * self.bits, np.float32)
        cdef float *to_extrinsic = <float *>room(extrinsic)
        cdef const float *from_prior = <const float *>data(prior)
        with nogil:
            status = capi.fastrx_demap(
                self.handle, algorithm, &symbols, from_prior, to_extrinsic
            )
        check(status)
        return extrinsic
