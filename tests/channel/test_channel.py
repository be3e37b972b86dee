"""Channel priors and the joint update."""

import tracemalloc

import numpy as np
import pytest
from checks import assert_gaussians_close, assert_identical, complex_normal, each_isa
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import channel, data

from fastrx import ChannelPrior
from fastrx.channel import _factors

SNRS_DB = np.array([-10, 0, 10, 20, 30, 40, 50, 60])
SYMBOL = 15 / 14 / 15e3


def profile(name, subcarriers, spacing=15e3, **grid):
    """A profile as fastrx has it and as the reference has it."""
    spread = 300e-9 if data.PROFILES[name]["normalized_delays"] else None
    arguments = name, subcarriers, spacing, spread
    return ChannelPrior.from_profile(*arguments, **grid), channel.from_profile(*arguments)


def random_prior(rng, size, rank):
    factor = complex_normal(rng, size, rank) * np.geomspace(1, 0.03, rank)
    cov = factor @ factor.conj().T
    return channel.Prior(0.5 * complex_normal(rng, size), cov / cov.diagonal().real.mean())


def draw(rng, prior, count):
    values, vectors = np.linalg.eigh(prior.cov)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    return prior.mean + complex_normal(rng, count, len(values)) @ factor.T


def observe(rng, prior, seen=True, snrs_db=SNRS_DB):
    """One frame for each SNR. The variances differ as the energies of 16-QAM symbols do."""
    h = draw(rng, prior, len(snrs_db))
    variance = 10 ** (-np.c_[snrs_db] / 10) / rng.choice([0.2, 1, 1.8], h.shape)
    observed = h + np.sqrt(variance) * complex_normal(rng, *h.shape)
    return np.complex64(observed), np.float32(np.where(seen, variance, np.inf))


def joint_update(prior, observed, variance):
    return channel.update(prior, 1 / variance, observed * (1 / variance))[0]


def assert_estimate_close(actual, expected):
    mean, var, extrinsic_mean, extrinsic_var = expected
    assert_gaussians_close(actual.mean, actual.var, mean, var)
    assert_gaussians_close(
        actual.extrinsic_mean, actual.extrinsic_var, extrinsic_mean, extrinsic_var
    )


def check(ours, prior, observed, variance, update=joint_update):
    frames = zip(observed.astype(complex), variance.astype(float), strict=True)
    mean, var, extrinsic_mean, extrinsic_var = np.stack([update(prior, *f) for f in frames], axis=1)
    for _ in each_isa():
        actual = ours.update(observed, variance)
        assert_estimate_close(actual, (mean, var.real, extrinsic_mean, extrinsic_var.real))


def assert_describes(ours, prior):
    assert ours.size == len(prior.mean)
    assert_allclose(ours.mean, prior.mean, atol=1e-6)
    assert_allclose(ours.var, prior.cov.diagonal().real, atol=1e-6)
    assert_allclose(ours.covariance(), prior.cov, atol=1e-6)


@pytest.mark.parametrize("name", data.PROFILES)
def test_every_profile(name, rng):
    ours, prior = profile(name, 75, 60e3)
    assert_describes(ours, prior)
    assert ours.shape == (1, 75)
    assert ours.rank <= len(data.PROFILES[name]["delays"])
    check(ours, prior, *observe(rng, prior))
    check(ours, prior, *observe(rng, prior, np.arange(75) % 12 == 0))


@pytest.mark.parametrize("seen", [1, 5, 40], ids="one in {}".format)
@pytest.mark.parametrize("name", ["ETU", "TDL-D"])
def test_the_papers_formula_taken_literally(name, seen, rng):
    ours, prior = profile(name, 40, 120e3)
    check(ours, prior, *observe(rng, prior, np.arange(40) % seen == 0), channel.literal_update)


@pytest.mark.parametrize("pilots", [0, 1, 6, 10, 300])
def test_the_papers_channel(pilots, rng):
    ours, prior = profile("ETU", 300)
    assert ours.rank == 9
    seen = np.isin(np.arange(300), np.linspace(0, 299, pilots).round())
    check(ours, prior, *observe(rng, prior, seen))


def test_observations_of_very_different_quality(rng):
    """Where one observation dominates, 1/var - precision cancels."""
    ours, prior = profile("ETU", 90, 45e3)
    h = draw(rng, prior, 12)
    variance = 10 ** rng.choice([-6.0, -3, 0, 6], h.shape, p=[0.03, 0.03, 0.5, 0.44])
    observed = h + np.sqrt(variance) * complex_normal(rng, *h.shape)
    check(ours, prior, np.complex64(observed), np.float32(variance))


@pytest.mark.parametrize("rank", [*range(1, 19), 23, 31, 32, 33, 64, 96, 97, 98, 129, 260])
def test_every_rank(rank, rng):
    size = rank + 21
    prior = random_prior(rng, size, rank)
    ours = ChannelPrior.from_covariance(prior.cov, prior.mean)
    assert ours.rank == rank
    assert_describes(ours, prior)
    for share in 1, 0.4:
        check(ours, prior, *observe(rng, prior, rng.random(size) < share, [-10, 20, 60]))


@pytest.mark.parametrize("size", [*range(1, 19), 70])
def test_full_rank(size, rng):
    lags = abs(np.subtract.outer(np.arange(size), np.arange(size)))
    prior = channel.Prior(np.zeros(size), 0.9**lags)
    check(ChannelPrior.from_covariance(prior.cov), prior, *observe(rng, prior))


def test_a_singular_covariance_from_the_user(rng):
    prior = channel.from_profile("ETU")
    ours = ChannelPrior.from_covariance(prior.cov)
    assert ours.rank <= 9
    check(ours, prior, *observe(rng, prior, snrs_db=[0, 60]))


def test_a_covariance_with_the_rounding_noise_of_float32():
    factor = np.complex64(channel.tap_responses([0, 2e-7, 1e-6, 5e-6], [0, 0, -3, -7], 300, 15e3))
    cov = factor @ factor.conj().T
    ours = ChannelPrior.from_covariance(cov)
    assert ours.rank == 4
    assert_allclose(ours.covariance(), cov, atol=1e-5)


@pytest.mark.parametrize("variance", [1e-6, 1e-12])
def test_a_flat_channel_is_the_mean_of_the_observations(variance, rng):
    observed = complex_normal(rng, 50)
    estimate = ChannelPrior.from_covariance(np.ones((50, 50))).update(observed, variance)
    assert_allclose(estimate.mean, observed.mean(), atol=1e-6)
    assert_allclose(estimate.var, variance / 50, rtol=0.01)


@pytest.mark.parametrize(
    "powers", [np.ones(21), np.geomspace(1e-3, 10, 21)], ids=["equal", "unequal"]
)
def test_independent_fading(powers, rng):
    prior = channel.Prior(np.zeros(21), np.diag(powers))
    equal = (powers == 1).all()
    ours = ChannelPrior.rayleigh(21) if equal else ChannelPrior.from_covariance(prior.cov)
    assert_describes(ours, prior)
    check(ours, prior, *observe(rng, prior, np.arange(21) % 3 > 0), channel.literal_update)


def test_a_known_channel_ignores_observations(rng):
    gains = np.complex64(complex_normal(rng, 9))
    known = ChannelPrior.from_covariance(np.zeros((9, 9)), gains)
    for ours, mean in (ChannelPrior.awgn(9), np.ones(9)), (known, gains):
        assert ours.rank == 0
        assert_describes(ours, channel.Prior(mean, np.zeros((9, 9))))
        estimate = ours.update(complex_normal(rng, 9), 1e-6)
        assert_array_equal([estimate.mean, estimate.extrinsic_mean], [mean, mean])
        assert_array_equal([estimate.var, estimate.extrinsic_var], 0)


def test_positions_known_in_advance_among_unknown_ones(rng):
    prior, unknown = random_prior(rng, 12, 3), np.arange(12) % 4 > 0
    ours = ChannelPrior.from_covariance(prior.cov * np.outer(unknown, unknown), prior.mean)
    estimate = ours.update(complex_normal(rng, 12), 0.1)
    assert_allclose(estimate.extrinsic_mean[~unknown], prior.mean[~unknown], atol=1e-6)
    assert_allclose(estimate.extrinsic_var[~unknown], 0, atol=1e-12)


def test_taps_are_normalised():
    arguments = [0, 3e-7, 2e-6], [10, 7, -3], 50, 30e3
    assert_describes(ChannelPrior.from_taps(*arguments), channel.from_taps(*arguments))


def test_even_power_up_to_a_maximum_delay(rng):
    ours, prior = (source.from_max_delay(5e-6, 300, 15e3) for source in (ChannelPrior, channel))
    assert_describes(ours, prior)
    assert 23 <= ours.rank <= 40
    check(ours, prior, *observe(rng, prior, np.arange(300) % 12 == 0))
    check(ours, prior, *observe(rng, prior, snrs_db=[10, 60]))


@pytest.mark.parametrize(
    ("name", "subcarriers", "symbols", "doppler", "duration"),
    [
        ("ETU", 12, 14, 300, None),
        ("EVA", 20, 5, 70, 1e-3),
        ("EPA", 9, 4, 0, None),
        ("ETU", 1, 150, 900, None),
    ],
)
def test_grids(name, subcarriers, symbols, doppler, duration, rng):
    ours, still = profile(
        name, subcarriers, symbols=symbols, doppler=doppler, symbol_duration=duration
    )
    prior = channel.moving(still, symbols, doppler, duration or SYMBOL)
    assert ours.shape == (symbols, subcarriers)
    assert_describes(ours, prior)
    check(ours, prior, *observe(rng, prior, rng.random(ours.size) < 0.1))
    check(ours, prior, *observe(rng, prior, snrs_db=[0, 30, 60]))


def test_the_other_constructors_make_grids_too():
    for name, arguments in [
        ("from_taps", ([0, 1e-6], [0, -3], 10, 15e3)),
        ("from_max_delay", (4e-6, 10, 15e3)),
    ]:
        ours = getattr(ChannelPrior, name)(*arguments, symbols=6, doppler=500)
        assert_describes(ours, channel.moving(getattr(channel, name)(*arguments), 6, 500, SYMBOL))


@pytest.mark.parametrize("snr_db", [0, 40])
def test_the_longest_frame(snr_db, rng):
    """The reference here is the posterior of the taps, as no dense matrix would fit."""
    arguments = [0, 1e-7, 1e-6, 4e-6], [0, -1, -5, -9], 65536, 1e3
    factor, variance = channel.tap_responses(*arguments), 10 ** (-snr_db / 10)
    observed = factor @ complex_normal(rng, 4) + np.sqrt(variance) * complex_normal(rng, 65536)
    spread = factor @ np.linalg.inv(np.eye(4) + factor.conj().T @ factor / variance)
    mean, var = (
        spread @ (factor.conj().T @ observed) / variance,
        (spread * factor.conj()).sum(1).real,
    )
    for _ in each_isa():
        estimate = ChannelPrior.from_taps(*arguments).update(observed, variance)
        assert_gaussians_close(estimate.mean, estimate.var, mean, var)


@given(exponent=st.floats(-9, 9))
def test_the_unit_of_the_channel_changes_nothing(exponent):
    rng, unit = np.random.default_rng(0), 10**exponent
    prior = random_prior(rng, 20, 5)
    observed, variance = observe(rng, prior, rng.random(20) < 0.5, [20])
    scaled = channel.Prior(unit * prior.mean, unit**2 * prior.cov)
    ours = ChannelPrior.from_covariance(scaled.cov, scaled.mean)
    check(ours, scaled, unit * observed, unit**2 * variance)


@pytest.mark.parametrize("rank", [1, 9, 100])
def test_a_frame_does_not_depend_on_its_batch_or_lane(rank, rng):
    prior = random_prior(rng, 105, rank)
    ours = ChannelPrior.from_covariance(prior.cov, prior.mean)
    observed, variance = observe(rng, prior, rng.random((35, 105)) < 0.6, rng.uniform(-10, 60, 35))
    variance[10:20] = variance[10]  # neighbours that could share a cached factor
    for _ in each_isa():
        whole = ours.update(observed, variance)
        for count in 1, 2, 3, 7, 8, 9, 16, 17, 35:
            rows = rng.permutation(35)[:count]
            assert_identical(ours.update(observed[rows], variance[rows]), whole, rows)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ChannelPrior.from_profile("TDL-D", 24, delay_spread=1e-7),
        lambda: ChannelPrior.from_taps([0, 1e-6], [0, -3], 8, 15e3, symbols=3, doppler=100),
        lambda: ChannelPrior.from_max_delay(2e-6, 24, 15e3),
        lambda: ChannelPrior.from_covariance([[2, 1j], [-1j, 1]], [1, 0]),
        lambda: ChannelPrior.awgn(5),
        lambda: ChannelPrior.rayleigh(5),
    ],
)
def test_the_recipe_rebuilds_the_prior(make):
    original = make()
    constructor, arguments = original.recipe
    rebuilt = getattr(ChannelPrior, constructor)(**arguments)
    assert_describes(rebuilt, channel.Prior(original.mean, original.covariance()))


@pytest.mark.slow
@pytest.mark.parametrize(("max_delay", "size"), [(66e-6, 1000), (1 / 15e3, 999), (40e-6, 1601)])
def test_a_very_wide_even_prior(max_delay, size):
    expected = channel.from_max_delay(max_delay, size, 15e3).cov
    assert_allclose(ChannelPrior.from_max_delay(max_delay, size).covariance(), expected, atol=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ChannelPrior.from_max_delay(16.7e-6, 3276, symbols=14, doppler=300),
        lambda: ChannelPrior.from_taps(
            np.arange(2000) * 2e-8, np.zeros(2000), 3276, 15e3, symbols=14, doppler=300
        ),
        lambda: ChannelPrior.from_profile("ETU", 16, symbols=4096, doppler=4000),
    ],
)
def test_a_prior_past_the_limits_is_refused_before_it_is_factored(make):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="modes"):
            make()
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@given(st.integers(1, 120), st.floats(0, 1), st.lists(st.floats(0, 1), min_size=1, max_size=60))
def test_the_early_refusal_never_overrates_a_rank(size, width, cycles):
    cycles, powers = np.array(cycles), np.full(len(cycles), 1 / len(cycles))
    assert _factors.least_rank(cycles, size) <= _factors.of_paths(cycles, powers, size).shape[1]
    least = _factors.least_even_rank(width, size)
    assert least <= _factors.of_even_delays(width, size, 1).shape[1]
    assert least <= _factors.of_jakes(width / 2, size, 1).shape[1]


@pytest.mark.parametrize(
    ("idle", "remedy"),
    [
        ({"doppler": 70}, {"symbols": 14}),
        ({"symbols": 2, "symbol_duration": 1e-4}, {"doppler": 70}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_setting_without_effect_says_so(idle, remedy):
    with pytest.warns(UserWarning, match=f"no effect.*set {next(iter(remedy))}"):
        still = ChannelPrior.from_profile("ETU", **idle)
    assert ChannelPrior.from_profile("ETU", **idle, **remedy).rank > still.rank


def test_independent_gains_keep_the_shape_of_a_grid():
    assert ChannelPrior.rayleigh(12, symbols=2).shape == ChannelPrior.awgn(12, symbols=2).shape
    assert ChannelPrior.awgn(12, symbols=2).shape == (2, 12)
