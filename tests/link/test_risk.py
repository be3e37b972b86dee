"""The risk scores against the frames that `transmit` draws."""

import numpy as np
import pytest
from checks import each_isa, paper_link, small_link
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

from fastrx import ChannelPrior, Link
from fastrx.link import RiskModel, obstacle_to_scoring, transmit_chosen
from fastrx.link._risk import probes_of

GRID = {"subcarriers": 13, "spacing": 60e3, "symbols": 5, "doppler": 2000}
LINKS = {
    "paper": paper_link(),
    "no pilots": small_link(pilots=0),
    "antennas": small_link(antennas=3),
    "mean": small_link(
        channel=ChannelPrior.from_covariance(np.full((61, 61), 0.5), mean=np.full(61, 0.7j))
    ),
    "grid": small_link(channel=ChannelPrior.from_profile("EVA", **GRID)),
    "line of sight": small_link(
        channel=ChannelPrior.from_profile("TDL-D", delay_spread=3e-7, **GRID)
    ),
}


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("snr_db", [3, 25])
def test_they_are_the_information_at_the_probes(name, snr_db):
    link, start = LINKS[name], 2**32 - 9
    frames = link.transmit(snr_db, 37, seed=5, start=start)
    y, h = (a.reshape(37, link.antennas, -1).astype(complex) for a in (frames.y, frames.h))
    pilots, probes, mean = link.pilots, probes_of(link), link.channel.mean
    covariance = link.channel.covariance().astype(complex)
    observed = covariance[np.ix_(pilots, pilots)] + frames.noise_var * np.eye(len(pilots))
    innovation = y[..., pilots] / link.pilot_symbols - mean[pilots]
    estimate = mean + innovation @ np.linalg.solve(observed.T, covariance[:, pilots].T)

    def snr(error):
        return (abs(h) ** 2 / (frames.noise_var + abs(error) ** 2)).sum(axis=1)[:, probes]

    for _ in each_isa():
        risk = RiskModel(link, snr_db).score(5, start, 37)
        for score, error in ((risk.fade, 0), (risk.mislead, h - estimate)):
            expected = -np.log(1 / (1 + snr(error)) + 1 / len(link.constellation.points))
            assert_allclose(score, expected.mean(axis=1), atol=1e-4)
        assert_allclose(risk.power, snr(0).mean(axis=1), rtol=1e-4)


def test_the_coin_is_uniform_and_says_nothing_of_the_frame():
    link = small_link()
    risk = RiskModel(link, 10).score(0, 0, 50_000)
    assert chisquare(np.bincount(risk.coin, minlength=256)).pvalue > 1e-3
    frames = link.transmit(10, 50_000)
    for values in (risk.fade, risk.mislead, frames.bits[:, 0], frames.y[:, 0].real):
        assert abs(np.corrcoef(risk.coin % 2, values)[0, 1]) < 4 / np.sqrt(50_000)


def test_chosen_frames_are_those_of_a_plain_run():
    link, numbers = small_link(antennas=2), np.uint64([90, 3, 3, 41])
    assert_array_equal(transmit_chosen(link, 7, 1, numbers).y, link.transmit(7, 91, 1).y[numbers])


def test_only_a_channel_that_fades_as_a_whole_is_scored():
    for link in (paper_link(), paper_link(antennas=4), Link.preset("etu-16qam-grid")):
        assert obstacle_to_scoring(link) is None
    sight = ChannelPrior.from_covariance(np.full((61, 61), 0.01), mean=np.ones(61))
    for channel in (ChannelPrior.awgn(61), ChannelPrior.rayleigh(61), sight):
        assert "same channel power" in obstacle_to_scoring(small_link(channel=channel))
