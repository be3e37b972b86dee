"""IT++, through a harness that is compiled on the spot."""

import ctypes
from functools import partial

import numpy as np

from peers import Contender
from peers.native import load_harness

NAME = "IT++"


def contenders(inputs):
    harness = load_harness("itpp_harness.cpp", "itpp", "libitpp-dev")
    link, symbols = inputs.link, inputs.y.shape[1]
    harness.itpp_demapper.restype = ctypes.c_void_p
    demapper = ctypes.c_void_p(harness.itpp_demapper(symbols, link.constellation.points.ctypes))

    def decode(max_log, count):
        posterior = np.empty((count, link.info_length), np.float32)
        extrinsic = np.empty((count, link.coded_length), np.float32)
        arrays = inputs.llr.ctypes, posterior.ctypes, extrinsic.ctypes
        harness.itpp_decode(max_log, count, link.coded_length, *arrays)
        return posterior

    def demap(count):
        extrinsic = np.empty((count, 4 * symbols), np.float32)
        noise_var = ctypes.c_double(inputs.frames.noise_var)
        arrays = inputs.y.ctypes, inputs.h.ctypes, inputs.prior.ctypes, extrinsic.ctypes
        harness.itpp_demap(demapper, count, symbols, noise_var, *arrays)
        return extrinsic

    return [
        Contender("BCJR, log-MAP", NAME, (1, 16), partial(decode, False)),
        Contender("BCJR, max-log", NAME, (1, 16), partial(decode, True)),
        # ND_UQAM adds logarithms in fixed point, from a table with steps of 1/32.
        Contender("16-QAM demapping", NAME, (1, 64), demap, tolerance=0.05),
    ]
