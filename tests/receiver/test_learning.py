"""Priors that are learned from received frames."""

import numpy as np
import pytest
from checks import paper_link, small_link

from fastrx import ChannelPrior, Link, Receiver, learn_channel

LINK, WIDE = paper_link(pilots=30), ChannelPrior.from_max_delay(5.2e-6, min_delay=-2e-7)


def distance(prior, covariance):
    return np.linalg.norm(prior.covariance() - covariance) / np.linalg.norm(covariance)


def sample_covariance(h):
    h = h.reshape(-1, h.shape[-1]).astype(complex)
    return h.T @ h.conj() / len(h)


@pytest.mark.slow
def test_a_hundred_frames_come_within_a_fifth_of_the_informed_ber():
    early = np.exp(2j * np.pi * 15e3 * 130e-9 * np.arange(300))
    learned = learn_channel(LINK, LINK.transmit(12, 100, seed=1).y * early, None, start=WIDE)
    frames = LINK.transmit(10, 2500)
    informed, ours, wide = (
        np.mean(Receiver(LINK, iterations=6, channel=prior).decode(y, 0.1).bits != frames.bits)
        for prior, y in [(None, frames.y), (learned, frames.y * early), (WIDE, frames.y * early)]
    )
    assert ours < 1.2 * informed < wide / 1.5
    assert learned.rank < 0.6 * WIDE.rank


@pytest.mark.parametrize("gain", [1, 3e4])
def test_the_result_is_the_covariance_of_the_frames_own_channels(gain, rng):
    frames = LINK.transmit(22, 30)
    y = gain * frames.y
    y[:3] = rng.permuted(y[:3], axis=1)  # lost frames, which must be left out
    learned = learn_channel(LINK, y, gain**2 * frames.noise_var, WIDE)
    assert distance(learned, gain**2 * sample_covariance(frames.h[3:])) < 0.02


def test_frames_of_different_gains_count_alike(rng):
    frames = LINK.transmit(22, 30)
    h = frames.h / np.sqrt(np.mean(abs(frames.h) ** 2, axis=1, keepdims=True))
    y = frames.y * 10 ** rng.uniform(-3, 3, (30, 1))
    learned = learn_channel(LINK, y, None, WIDE, learn_gain=True)
    assert distance(learned, sample_covariance(h)) < 0.1


def test_a_grid_with_nulls_interference_antennas_and_a_drift():
    grid = {"subcarriers": 24, "spacing": 30e3, "symbols": 6}
    nulls, pilots = np.isin(np.arange(24), (0, 12)), np.zeros((6, 24), bool)
    pilots[0], pilots[:, 3::6] = ~nulls, True
    channel = ChannelPrior.from_profile("EVA", **grid)
    link, scale = small_link(None, None, channel, pilots, nulls=nulls, antennas=2), np.ones(144)
    scale[5::24], scale[17] = 100, np.inf
    frames = link.transmit(25, 25, noise_scale=scale)
    y = 50 * frames.y * np.exp(0.2j * np.arange(6)).repeat(24)
    y[..., link.nulls] = np.nan
    learned = learn_channel(link, y, None, ChannelPrior.from_max_delay(4e-6, **grid), scale)
    assert learned.shape == (6, 24)
    assert distance(learned, 2500 * sample_covariance(frames.h)) < 0.05


@pytest.mark.slow
def test_the_doppler_spread_is_learned_too():
    grid = {"subcarriers": 12, "spacing": 15e3, "symbols": 14}
    true = ChannelPrior.from_taps([0, 2e-6], [0, 0], doppler=250, **grid)
    start = ChannelPrior.from_max_delay(5e-6, doppler=700, **grid)
    link = small_link(channel=true, pilots=np.arange(0, 168, 5))
    learned = learn_channel(link, link.transmit(22, 150).y, 10**-2.2, start)
    assert distance(learned, true.covariance()) < 0.15 < 0.5 < distance(start, true.covariance())


def test_what_cannot_be_learned_from_is_named(rng):
    y = LINK.transmit(20, 12).y
    with pytest.warns(UserWarning, match="12 frames may suit only their own"):
        learn_channel(LINK, y, 0.01, WIDE)
    with pytest.warns(UserWarning, match="only 2 of the 12 frames"):
        learn_channel(LINK, np.vstack([y[:2], y[2:, ::-1]]), 0.01, WIDE)
    with pytest.raises(ValueError, match="none of the 3 frames decodes"):
        learn_channel(LINK, y[:3, ::-1], None, WIDE)
    with pytest.raises(ValueError, match="no frames"):
        learn_channel(LINK, y[:0], None, WIDE)
    with pytest.raises(ValueError, match="got independent gains"):
        learn_channel(LINK, y, None, ChannelPrior.rayleigh(300))
    with pytest.raises(ValueError, match="the link's 300 positions"):
        learn_channel(LINK, y, None, ChannelPrior.from_max_delay(1e-6, 200))
    with pytest.raises(TypeError, match="link must be a Link"):
        learn_channel(Link, y, None)
