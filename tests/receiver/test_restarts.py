"""Restarts rescue frames that have lost their channel, and touch no others."""

from types import SimpleNamespace

import numpy as np
import pytest
from checks import assert_identical, receive, small_link
from numpy.testing import assert_array_equal

from fastrx import RECEIVERS, ChannelPrior, ConvCode, Link, Receiver
from fastrx.receiver import score


@pytest.fixture(scope="module")
def link():
    paper = Link.preset("etu-16qam")
    return Link(paper.code, paper.constellation, paper.channel, pilots=3)


@pytest.fixture(scope="module")
def frames(link):
    return link.transmit(14, 1000)


@pytest.mark.slow
@pytest.mark.parametrize("learn", [False, True])
def test_they_rescue_lost_frames_and_leave_the_others(link, frames, learn):
    noise_var = None if learn else frames.noise_var
    plain = Receiver(link, "ep-parallel").decode(frames.y, noise_var)
    retried = Receiver(link, "ep-parallel", restarts=6).decode(frames.y, noise_var)
    wrong_before, wrong_after = ((r.bits != frames.bits).any(axis=1) for r in (plain, retried))
    assert wrong_after.sum() < 0.7 * wrong_before.sum()

    untouched = retried.iterations == plain.iterations
    if not learn:
        fits = Receiver(link).misfit(frames.y, noise_var, plain.bits) <= 3
        assert_array_equal(untouched, fits)
    assert_array_equal(retried.llr[untouched], plain.llr[untouched])
    rescued = wrong_before & ~wrong_after
    error_before, error_after = (
        np.mean(abs(r.channel - frames.h)[rescued] ** 2) for r in (plain, retried)
    )
    assert error_after < error_before / 10


@pytest.mark.slow
def test_the_likeliest_result_is_kept(link, frames):
    y, noise_var = frames.y[:60], frames.noise_var
    covariance = link.channel.covariance()

    def cost(bits):
        x = link.modulate(bits).astype(complex)
        total = noise_var * np.eye(link.size) + x[:, :, None] * covariance * x[:, None].conj()
        form = np.einsum("fi,fi->f", y.conj(), np.linalg.solve(total, y[..., None])[..., 0])
        return form.real + np.linalg.slogdet(total)[1]

    costs = [cost(Receiver(link, restarts=n).decode(y, noise_var).bits) for n in (0, 2, 8)]
    changes = np.diff(costs, axis=0)
    assert changes.max() < 1e-6
    assert (changes.min(axis=1) < -10).all()


@pytest.mark.slow
def test_a_wrong_lock_that_looks_confident_is_found():
    paper = Link.preset("etu-16qam")
    link = Link(paper.code, paper.constellation, paper.channel, pilots=6)
    frames = link.transmit(24, 8000)
    plain, retried = (Receiver(link, restarts=n).decode(frames.y, frames.noise_var) for n in (0, 8))
    confident = (plain.bits != frames.bits).any(axis=1) & (abs(plain.llr).mean(axis=1) > 10)
    assert confident.sum() >= 10
    assert (retried.bits != frames.bits)[confident].any(axis=1).mean() < 0.2


def test_a_plug_in_restarts_like_the_code_it_wraps_and_with_a_fresh_state(link, frames):
    class Counting(ConvCode):
        def decode(self, llr, state=None):
            age = np.zeros(len(llr), int) if state is None else state + 1
            assert age.max() < 15
            decoded = super().decode(llr)
            return SimpleNamespace(llr=decoded.llr, extrinsic=decoded.extrinsic, state=age)

    wrapped = Link(Counting(link.code.generators), link.constellation, link.channel, pilots=3)
    ours, theirs = (
        Receiver(each, restarts=3).decode(frames.y[:100], frames.noise_var)
        for each in (link, wrapped)
    )
    assert ours.iterations.max() > 30
    assert_identical(theirs, ours)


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


@pytest.mark.parametrize(
    ("name", "channel"), [("perfect-csi", None), ("ep", ChannelPrior.awgn(61))]
)
def test_without_a_channel_to_lose_there_are_none(name, channel):
    link = small_link(channel=channel)
    frames = link.transmit(0, 20)
    assert_identical(receive(link, name, frames, restarts=4), receive(link, name, frames))


@pytest.mark.parametrize("name", RECEIVERS[1:])
@pytest.mark.parametrize("snr_db", [-10, 8, 90])
def test_any_receiver_restarts_on_a_grid_with_antennas(name, snr_db):
    """The noise is understated, so that every frame is tried again."""
    grid = ChannelPrior.from_profile("EVA", 13, 60e3, symbols=5, doppler=2000)
    link = small_link(channel=grid, pilots=np.arange(0, 65, 6), antennas=2)
    frames, receiver = link.transmit(snr_db, 19), Receiver(link, name, 4, False, restarts=3)
    whole = receiver.decode(frames.y, frames.noise_var / 4)
    assert_array_equal(whole.iterations, 16)
    assert np.isfinite(whole.llr).all()
    assert np.isfinite(whole.channel).all()
    assert_identical(receiver.decode(frames.y[7:9], frames.noise_var / 4), whole, slice(7, 9))
