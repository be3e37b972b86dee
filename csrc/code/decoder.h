/* The one interface through which a receiver calls a decoder, ours or a user's. */
#ifndef FASTRX_DECODER_H
#define FASTRX_DECODER_H

#include "base/base.h"

/* What a syndrome or a CRC says of a frame. */
enum { NO_VERDICT, FRAME_OK, FRAME_WRONG };

#define NEW_FRAME SIZE_MAX

typedef struct {
    size_t frames;
    const float *llr;   /* [frames][coded length] */
    const float *prior; /* [frames][info length], or NULL */
    float *posterior;   /* like the prior */
    float *extrinsic;   /* like llr, or NULL */
    uint8_t *bits;      /* like the prior, or NULL */
    /* For a receiver, and otherwise NULL. A decoder that keeps a state for each frame finds it by
     * the frame's row in the call before. One that can check a frame overwrites its NO_VERDICT. */
    const size_t *last_row;
    uint8_t *verdict;
} decoder_call;

/* A workspace for one thread. Ours are one allocation, released with free(). */
typedef struct decoder decoder;
struct decoder {
    fastrx_status (*decode)(decoder *, const decoder_call *);
    /* Only restarts need it. */
    fastrx_status (*encode)(decoder *, size_t frames, const uint8_t *bits, uint8_t *coded);
    const void *code; /* for `encode` */
    size_t info_length;
    size_t width; /* the frames that are best decoded together */
};

#endif
