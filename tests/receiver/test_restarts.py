"""Restarts rescue frames that have lost their channel, and touch no others."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastrx import Link, Receiver
from fastrx.receiver import score


@pytest.fixture(scope="module")
def link():
    paper = Link.preset("etu-16qam")
    return Link(paper.code, paper.constellation, paper.channel, pilots=3)


@pytest.fixture(scope="module")
def frames(link):
    return link.transmit(14, 1000)


@pytest.mark.parametrize("learn", [False, True])
def test_they_rescue_lost_frames_and_leave_the_others(link, frames, learn):
    noise_var = None if learn else frames.noise_var
    plain = Receiver(link, "ep-parallel").decode(frames.y, noise_var)
    retried = Receiver(link, "ep-parallel", restarts=6).decode(frames.y, noise_var)
    wrong_before, wrong_after = ((r.bits != frames.bits).any(axis=1) for r in (plain, retried))
    assert wrong_after.sum() < 0.8 * wrong_before.sum()

    untouched = retried.iterations == plain.iterations
    assert_array_equal(untouched, (abs(plain.llr).mean(axis=1) >= 10) | (plain.iterations < 15))
    assert_array_equal(retried.llr[untouched], plain.llr[untouched])
    rescued = wrong_before & ~wrong_after
    assert (retried.iterations[rescued] > 15).all()
    error_before, error_after = (
        np.mean(abs(r.channel - frames.h)[rescued] ** 2) for r in (plain, retried)
    )
    assert error_after < error_before / 10


def test_every_way_in_gives_the_same_result(link, frames):
    receiver = Receiver(link, "ep-parallel", restarts=3)
    whole = receiver.decode(frames.y, frames.noise_var, threads=2)
    hard = np.flatnonzero(whole.iterations > 15)[:5]
    assert len(hard) == 5
    for i in hard:
        *_, last = receiver.iterate(frames.y[i], frames.noise_var)
        for field in ("llr", "channel", "iterations"):
            assert_array_equal(getattr(last, field), getattr(whole, field)[i])
    counts = score(receiver, frames)
    assert_array_equal(counts.bit_errors[:, -1], (whole.bits != frames.bits).sum(axis=1))
    assert_array_equal(counts.iterations, whole.iterations)
