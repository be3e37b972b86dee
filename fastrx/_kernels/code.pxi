"""Convolutional codes."""

from libc.stdint cimport uint8_t, uint32_t

cimport fastrx.capi as capi


cdef extern from "code/conv/conv.h" nogil:
    size_t fastrx_code_wrap(const capi.fastrx_code *code)
    bint decodes_every_circle(const capi.fastrx_code *code, size_t info_length)
    bint fastrx_code_has_length(const capi.fastrx_code *code, size_t info_length)


MAX_GENERATORS = capi.FASTRX_MAX_GENERATORS
MAX_CONSTRAINT_LENGTH = capi.FASTRX_MAX_CONSTRAINT_LENGTH
MAX_INFO_LENGTH = capi.FASTRX_MAX_INFO_LENGTH

TERMINATIONS = {
    "zero": capi.FASTRX_ZERO_TAIL,
    "truncated": capi.FASTRX_TRUNCATED,
    "tail-biting": capi.FASTRX_TAIL_BITING,
    "open": capi.FASTRX_OPEN,
}


cdef class Code:
    cdef capi.fastrx_code *handle

    def __cinit__(
        self, generators, uint32_t inverted, uint32_t feedback,
        capi.fastrx_termination termination, puncture,
    ):
        cdef capi.fastrx_code_spec spec = capi.fastrx_code_spec(
            outputs=generators.shape[0],
            generators=<const uint32_t *>data(generators),
            feedback=feedback,
            termination=termination,
            puncture_period=0 if puncture is None else puncture.shape[1],
            puncture=<const uint8_t *>data(puncture),
        )
        cdef capi.fastrx_code_options options = capi.fastrx_code_options(
            sizeof(capi.fastrx_code_options), inverted
        )
        check(capi.fastrx_code_create_with(&spec, &options, &self.handle))

    def __dealloc__(self):
        capi.fastrx_code_destroy(self.handle)

    def wrap(self):
        return fastrx_code_wrap(self.handle)

    def coded_length(self, size_t info_length):
        return capi.fastrx_coded_length(self.handle, info_length)

    def info_length(self, size_t capacity):
        return capi.fastrx_info_length(self.handle, capacity)

    def decodes_every_circle(self, size_t info_length):
        return decodes_every_circle(self.handle, info_length)

    def has_length(self, size_t info_length):
        return fastrx_code_has_length(self.handle, info_length)

    def encode(self, bits):
        cdef size_t frames = bits.shape[0], length = bits.shape[1]
        cdef capi.fastrx_status status
        coded = np.empty((frames, self.coded_length(length)), np.uint8)
        cdef uint8_t *to_coded = <uint8_t *>room(coded)
        cdef const uint8_t *from_bits = <const uint8_t *>data(bits)
        with nogil:
            status = capi.fastrx_encode(
                self.handle, frames, length, from_bits, to_coded
            )
        check(status)
        return coded

    def decode(
        self, capi.fastrx_algorithm algorithm, size_t length, llr, prior, bint wants_extrinsics
    ):
        cdef size_t frames = llr.shape[0]
        cdef capi.fastrx_status status
        bits = np.empty((frames, length), np.uint8)
        posterior = np.empty((frames, length), np.float32)
        extrinsic = np.empty((frames, llr.shape[1]), np.float32) if wants_extrinsics else None
        cdef uint8_t *to_bits = <uint8_t *>room(bits)
        cdef float *to_posterior = <float *>room(posterior)
        cdef float *to_extrinsic = <float *>room(extrinsic)
        cdef const float *from_llr = <const float *>data(llr)
        cdef const float *from_prior = <const float *>data(prior)
        with nogil:
            status = capi.fastrx_decode(
                self.handle, algorithm, frames, length, from_llr,
                from_prior, to_posterior, to_extrinsic, to_bits,
            )
        check(status)
        return bits, posterior, extrinsic
