"""The specular path of TDL-D and TDL-E, after 3GPP TR 38.901, section 7.7.2."""

import pickle

import numpy as np
import pytest
from checks import assert_gaussians_close, complex_normal, each_isa, receive, small_link
from numpy.testing import assert_allclose, assert_array_equal
from reference import channel

from fastrx import ChannelPrior

SPACING, DOPPLER, SYMBOLS = 30e3, 1000, 14
DURATION = 15 / 14 / SPACING


def moving(subcarriers, **options):
    grid = {"symbols": SYMBOLS, "doppler": DOPPLER}
    return ChannelPrior.from_profile("TDL-D", subcarriers, SPACING, 1e-7, **grid, **options)


def parts(subcarriers):
    """The fading paths' prior, and the line of sight at phase 0."""
    still = channel.from_profile("TDL-D", subcarriers, SPACING, 1e-7, known_phase=True)
    turning = np.exp(2j * np.pi * 0.7 * DOPPLER * DURATION * np.arange(SYMBOLS))
    return channel.moving(still, SYMBOLS, DOPPLER, DURATION), np.kron(turning, still.mean)


@pytest.mark.parametrize("subcarriers", [1, 5, 12])
def test_the_receiver_takes_it_for_one_more_gaussian_path(subcarriers, rng):
    fading, path = parts(subcarriers)
    ours, cov = moving(subcarriers), fading.cov + np.outer(path, path.conj())
    assert_array_equal(ours.mean, 0)
    assert_allclose(ours.var, 1, atol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(ours)).covariance(), cov, atol=1e-8)

    observed, variance = complex_normal(rng, len(path)), rng.uniform(0.01, 1, len(path))
    expected, _ = channel.update(channel.Prior(0 * path, cov), 1 / variance, observed / variance)
    for _ in each_isa():
        actual = ours.update(observed, variance)
        assert_gaussians_close(actual.mean, actual.var, expected.mean, expected.var)


@pytest.mark.parametrize("subcarriers", [1, 12])
def test_its_amplitude_is_constant_and_its_phase_is_drawn_for_each_antenna(subcarriers):
    fading, path = parts(subcarriers)
    link = small_link(channel=moving(subcarriers), pilots=0, antennas=2)
    for _ in each_isa():
        gain = link.transmit(10, 4000).h @ path.conj() / np.vdot(path, path)
        scatter = np.vdot(path, fading.cov @ path).real / np.vdot(path, path).real ** 2
        # A Rice variable: a Gaussian one would have twice the squared power as its fourth moment.
        assert np.mean(abs(gain) ** 2) == pytest.approx(1 + scatter, rel=0.02)
        assert np.mean(abs(gain) ** 4) == pytest.approx(1 + 4 * scatter + 2 * scatter**2, rel=0.04)
        for uniform in gain[:, 0], gain[:, 0] ** 2, gain[:, 0] * gain[:, 1].conj():
            assert abs(uniform.mean()) < 0.07


def test_without_pilots_only_a_known_phase_decodes():
    def ber(prior):
        link = small_link(channel=prior, pilots=0)
        frames = link.transmit(20, 30)
        return np.mean(receive(link, "pilot-only", frames).bits != frames.bits)

    assert ber(moving(12, known_phase=True)) < 0.05
    assert ber(moving(12)) > 0.4


def test_a_known_phase_makes_it_the_mean():
    fading, _ = parts(5)
    assert_allclose(moving(5, known_phase=True).mean, fading.mean, atol=1e-6)
    assert_allclose(moving(5, known_phase=True).covariance(), fading.cov, atol=1e-8)
    with pytest.warns(UserWarning, match="no line of sight"):
        ChannelPrior.from_profile("ETU", known_phase=True)
