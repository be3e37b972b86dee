"""The objects are immutable and picklable."""

import copy
import pickle

import numpy as np
import pytest
from checks import assert_identical, receive, small_link
from numpy.testing import assert_array_equal

from fastrx import ChannelPrior, Constellation, ConvCode, Detector, Link, Receiver

ATTRIBUTES = {
    "code": "generators feedback termination puncture constraint_length states",
    "constellation": "points bits_per_symbol",
    "channel": "size shape rank mean var",
    "link": "code constellation channel pilots pilot_symbols interleaver seed antennas size",
    "receiver": "link name iterations early_stop algorithm damping channel",
    "detector": "link name algorithm damping channel",
}


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("clone", [lambda value: value, pickled, copy.deepcopy])
@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_nothing_can_be_changed(kind, clone):
    link = small_link()
    owners = {"link": link, "receiver": Receiver(link), "detector": Detector(link)}
    owner = clone(owners.get(kind) or getattr(link, kind))
    for name in ATTRIBUTES[kind].split():
        value = getattr(owner, name)
        with pytest.raises(AttributeError):
            setattr(owner, name, value)
        if isinstance(value, np.ndarray):
            assert not value.flags.writeable, name


def test_the_callers_arrays_are_neither_frozen_nor_shared():
    points, mean = np.complex64([1, -1]), np.ones(40, complex)
    pilots, symbols, order = np.arange(2), np.complex64([1, 1j]), np.arange(38)
    prior = ChannelPrior.from_covariance(np.zeros((40, 40)), mean)
    link = Link(ConvCode((0o5, 0o7)), Constellation(points), prior, pilots, symbols, order)
    before = link.transmit(10, 2)
    for array in points, mean, pilots, symbols, order:
        array[:] = 0
    assert_identical(link.transmit(10, 2), before)
    assert_array_equal(link.interleaver, np.arange(38))
    assert_array_equal(link.constellation.points, [1, -1])


@pytest.mark.parametrize("clone", [pickled, copy.deepcopy])
@pytest.mark.parametrize(
    "make",
    [
        lambda: ChannelPrior.from_profile("TDL-D", 12, 60e3, 1e-7, symbols=5, doppler=200),
        lambda: ChannelPrior.from_max_delay(1e-6, 60, 15e3),
        lambda: ChannelPrior.from_covariance(np.ones((60, 60)), np.full(60, 1j)),
        lambda: ChannelPrior.rayleigh(60),
        lambda: ChannelPrior.awgn(60),
    ],
)
def test_a_clone_does_the_same_bit_for_bit(make, clone):
    code = ConvCode((0o13, 0o15), 0o13, "truncated", [[1, 1], [1, 0]])
    link = small_link(code, Constellation.psk(8), make(), seed=9, antennas=2)
    frames = link.transmit(5, 4)
    assert_identical(clone(link).transmit(5, 4), frames)

    options = {
        "algorithm": "max-log",
        "damping": 0.3,
        "channel": ChannelPrior.from_profile("EVA", 60),
    }
    expected = receive(link, "ep", frames, iterations=3, early_stop=False, **options)
    receiver = clone(Receiver(link, "ep", 3, False, **options))
    assert_identical(receiver.decode(frames.y, frames.noise_var), clone(expected))

    detector = Detector(link, "ep", **options)
    first, second = (d.start(frames.y, 0.3).step() for d in (detector, clone(detector)))
    assert_array_equal(first, second)


def test_records_are_frozen():
    link = small_link()
    frames = link.transmit(10, 1)
    for record, name in [
        (frames, "y"),
        (link.code.decode(np.ones(30)), "bits"),
        (link.channel.update(frames.h, 1), "mean"),
        (receive(link, "bp-mf", frames), "llr"),
    ]:
        with pytest.raises(AttributeError):
            setattr(record, name, None)
