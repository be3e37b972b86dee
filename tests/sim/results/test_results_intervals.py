"""Confidence intervals, against SciPy and by their coverage."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastrx
from fastrx.sim.results import Shard, StoppingRule
from fastrx.sim.results._intervals import clopper_pearson, korn_graubard


def interval_of(errors, bits_per_frame):
    errors = np.asarray(errors, dtype=np.int64)
    sums = (np.count_nonzero(errors), errors.sum(), (errors**2).sum())
    return korn_graubard(len(errors), bits_per_frame, *map(int, sums))


def covers(interval, value):
    return interval[0] <= value <= interval[1]


@pytest.mark.parametrize(("errors", "trials"), [(0, 10), (1, 1), (3, 50), (200, 10**6), (50, 50)])
def test_clopper_pearson_equals_scipys(errors, trials):
    expected = stats.binomtest(errors, trials).proportion_ci(method="exact")
    assert clopper_pearson(errors, trials) == pytest.approx(tuple(expected), rel=1e-6)


@pytest.fixture(scope="module")
def bursts():
    """Bit errors in each of many frames of the paper's link, of which about 4 % are wrong."""
    link = fastrx.Link.preset("etu-16qam")
    frames = link.transmit(10, 8000)
    bits = fastrx.Receiver(link).decode(frames.y, frames.noise_var, threads=2).bits
    return (bits != frames.bits).sum(axis=1)


@pytest.mark.parametrize(("frame_errors", "least"), [(3, 0.9), (20, 0.9), (100, 0.93), (400, 0.93)])
def test_the_ber_interval_covers_real_bursts(bursts, frame_errors, least):
    rng = np.random.default_rng(frame_errors)
    frames, ber = round(frame_errors / np.mean(bursts > 0)), bursts.mean() / 380
    runs = [rng.choice(bursts, frames) for _ in range(1500)]
    coverage = np.mean([covers(interval_of(run, 380), ber) for run in runs])
    as_if_independent = [covers(clopper_pearson(run.sum(), 380 * frames), ber) for run in runs]
    assert least <= coverage <= (0.975 if frame_errors >= 100 else 1)
    assert np.mean(as_if_independent) < 0.4


def test_the_ber_interval_covers_independent_errors_and_is_not_too_wide():
    runs = np.random.default_rng(0).binomial(1000, 0.01, size=(2000, 100))
    assert 0.935 <= np.mean([covers(interval_of(run, 1000), 0.01) for run in runs]) <= 0.975


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 0, 1, 2, 19, 20]), min_size=1, max_size=30))
def test_the_ber_interval_holds_the_estimate(errors):
    low, high = interval_of(errors, 20)
    assert 0 <= low <= sum(errors) / (20 * len(errors)) <= high <= 1


@pytest.mark.parametrize("count", [2, 10, 100, 1000])
@pytest.mark.parametrize("errors", [1, 10, 200, 10**5])
def test_a_shard_rarely_stops_before_the_single_run(count, errors):
    quota = StoppingRule(errors, 2**64, Shard(0, count)).quota
    assert quota == errors or stats.binom.sf(quota - 1, errors, 1 / count) < 1e-4
