"""The optional parts of the decoder interface: algorithm, verdict and state."""

from types import SimpleNamespace

import numpy as np
import pytest
from checks import PAPER_CODE, assert_identical, receive, small_link
from numpy.testing import assert_array_equal

from fastrx import ConvCode

CODE = ConvCode(PAPER_CODE)
FRAMES = small_link(CODE).transmit(9, 40)


class Wrapper:
    info_length, coded_length = staticmethod(CODE.info_length), staticmethod(CODE.coded_length)
    encode = staticmethod(CODE.encode)

    def decode(self, llr, algorithm="log-map"):
        return CODE.decode(llr, algorithm=algorithm)


class Bare(ConvCode):
    pass


class Overriding(ConvCode):
    def decode(self, llr, prior=None, algorithm="log-map"):
        return super().decode(llr, prior, algorithm)


class Forwarding(ConvCode):
    def decode(self, *arguments, **options):
        return super().decode(*arguments, **options)


def run(code, **options):
    return receive(small_link(code), "bp-mf", FRAMES, **options)


@pytest.mark.parametrize(
    "code", [Bare(PAPER_CODE), Overriding(PAPER_CODE), Forwarding(PAPER_CODE), Wrapper()]
)
def test_the_algorithm_reaches_the_decoder(code):
    assert_identical(run(code, algorithm="max-log"), run(CODE, algorithm="max-log"))
    assert (run(code, algorithm="max-log").llr != run(code).llr).any()


def test_a_subclass_that_cannot_be_told_the_algorithm_says_so():
    class Deaf(ConvCode):
        def decode(self, llr):
            return super().decode(llr)

    with pytest.warns(UserWarning, match="algorithm"):
        run(Deaf(PAPER_CODE), algorithm="max-log")


def test_parameters_and_attributes_with_other_meanings_are_left_alone():
    class Own(Wrapper):
        def decode(self, llr, algorithm="bcjr", state="idle"):
            assert (algorithm, state) == ("bcjr", "idle")
            decoded = CODE.decode(llr, algorithm="max-log")
            return SimpleNamespace(llr=decoded.llr, extrinsic=decoded.extrinsic, ok=True, state=1)

    assert_identical(run(Own(), algorithm="max-log"), run(CODE, algorithm="max-log"))


def test_a_verdict_stops_a_frame_and_the_state_follows_it():
    """Each frame's state is its iteration, and a deadline that it draws from its first LLR."""
    deadlines = []

    class Counting(Wrapper):
        def decode(self, llr, state=None):
            if state is None:
                deadlines.append(1 + (1000 * abs(llr[:, 0])).astype(int) % 5)
                state = np.c_[np.zeros(len(llr), int), deadlines[-1]]
            state, decoded = state + np.array([1, 0]), CODE.decode(llr)
            ok = state[:, 0] == state[:, 1]
            return SimpleNamespace(llr=decoded.llr, extrinsic=decoded.extrinsic, ok=ok, state=state)

    assert_array_equal(run(Counting()).iterations, np.concatenate(deadlines))
    assert len(set(deadlines[0])) == 5
    assert_array_equal(run(Counting(), early_stop=False).iterations, 15)
