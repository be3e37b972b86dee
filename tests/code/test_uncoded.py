"""Uncoded links against the closed forms of any textbook."""

import pickle

import numpy as np
import pytest
from checks import receive
from numpy.testing import assert_array_equal
from scipy.stats import norm

from fastrx import ChannelPrior, Constellation, Link, Uncoded


def over_awgn(order, snr):
    if order == 16:
        tails = norm.sf(np.array([1, 3, 5]) * np.sqrt(snr / 5))
        return tails @ [3, 2, -1] / 4
    return norm.sf(np.sqrt(4 * snr / order))


def over_rayleigh(order, snr):
    per_bit = 2 * snr / order
    return (1 - np.sqrt(per_bit / (1 + per_bit))) / 2


@pytest.mark.parametrize(
    ("channel", "formula", "order", "snr_db"),
    [
        (ChannelPrior.awgn, over_awgn, 2, 4),
        (ChannelPrior.awgn, over_awgn, 4, 7),
        (ChannelPrior.awgn, over_awgn, 16, 13),
        (ChannelPrior.rayleigh, over_rayleigh, 2, 10),
        (ChannelPrior.rayleigh, over_rayleigh, 4, 15),
    ],
)
def test_closed_forms(channel, formula, order, snr_db):
    constellation = Constellation.psk(2) if order == 2 else Constellation.qam(order)
    link = Link(Uncoded(), constellation, channel(1000), pilots=0)
    frames = link.transmit(snr_db, 300)
    result = receive(link, "perfect-csi", frames, iterations=1)
    errors = (result.bits != frames.bits).mean(axis=1)
    expected = formula(order, 10 ** (snr_db / 10))
    assert abs(errors.mean() - expected) < 4 * errors.std() / np.sqrt(len(errors)) < expected / 10


def test_as_a_block():
    code = pickle.loads(pickle.dumps(Uncoded()))
    assert (code, code.info_length(7), code.coded_length(7)) == (Uncoded(), 7, 7)
    assert_array_equal(code.encode([[True, False]]), [[1, 0]])
    decoded = code.decode([2, -1, np.inf], prior=[-3, 0.5, -np.inf])
    assert_array_equal(decoded.llr, [-1, -0.5, 0])
    assert_array_equal(decoded.bits, [1, 1, 0])
    assert_array_equal(decoded.extrinsic[:2], [-3, 0.5])
    with pytest.raises(ValueError, match="NaN"):
        code.decode([np.nan])
