"""Constellations, the mapper and the demapper."""

import numpy as np
import pytest
from checks import (
    ALGORITHMS,
    assert_llrs_close,
    assert_sums_keep_their_sign,
    complex_normal,
    each_isa,
    llr_tolerance,
    signs,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import data, modem

from fastrx import Constellation

both_algorithms = pytest.mark.parametrize("algorithm", ALGORITHMS)


def scattered(order):
    return Constellation(complex_normal(np.random.default_rng(order), order))


def relabelled(order):
    """Square, but I and Q no longer have bits of their own."""
    return Constellation(np.random.default_rng(order).permutation(modem.qam(order)))


def on_off(order):
    """Real, and with a point at the origin."""
    return Constellation(np.arange(order) / order)


KINDS = [
    *[(Constellation.psk, order) for order in (2, 8, 32)],
    *[(Constellation.qam, order) for order in (4, 16, 64, 256, 1024)],
    *[(scattered, order) for order in (2, 32, 4096)],
    (relabelled, 16),
    (on_off, 4),
]


@pytest.fixture(params=KINDS, ids=lambda kind: f"{kind[0].__name__}{kind[1]}")
def constellation(request):
    make, order = request.param
    return make(order)


def observe(rng, constellation, count, noise_var):
    """Symbols (count, 1), so that each is a frame with a tolerance of its own, and their gains."""
    h = complex_normal(rng, count, 1)
    y = h * rng.choice(constellation.points, (count, 1))
    return np.complex64(y + np.sqrt(noise_var) * complex_normal(rng, count, 1)), np.complex64(h)


def check(constellation, y, noise_var, h, h_var, prior, algorithm):
    points = constellation.points.astype(complex)
    expected = modem.demap(points, y, noise_var, h, h_var, prior, algorithm)
    tolerance = llr_tolerance(modem.bp_likelihood(points, y, noise_var, h, h_var)[:, 0], prior)
    for _ in each_isa():
        actual = constellation.demap(y, noise_var, h, h_var, prior, algorithm)
        assert_llrs_close(actual, expected, tolerance, algorithm)
        if prior is not None:
            assert_sums_keep_their_sign(prior, actual, expected, tolerance)


@pytest.mark.parametrize("order", [4, 16, 64, 256, 1024])
def test_qam_has_the_labels_of_3gpp(order):
    qam = Constellation.qam(order)
    assert qam.points.dtype == np.complex64
    assert 2**qam.bits_per_symbol == order
    assert_allclose(qam.points, modem.qam(order), atol=2e-7)


@pytest.mark.parametrize("order", [2, 4, 8, 16, 64])
def test_psk_is_evenly_spaced_and_gray(order):
    points = Constellation.psk(order).points
    ring = np.argsort(np.angle(points))
    assert_allclose(abs(points), 1, atol=2e-7)
    assert_allclose(points[np.roll(ring, -1)] / points[ring], np.exp(2j * np.pi / order), atol=1e-6)
    assert {int(change).bit_count() for change in ring ^ np.roll(ring, 1)} == {1}


def test_the_smallest_psks():
    assert_array_equal(Constellation.psk(2).points, [1, -1])
    assert_allclose(Constellation.psk(4).points, modem.qam(4), atol=2e-7)


def test_custom_points_are_taken_as_given():
    assert_array_equal(Constellation([3, -1j, 0, 7 + 1j]).points, [3, -1j, 0, 7 + 1j])


def test_the_first_bit_is_the_most_significant(constellation):
    mapped = constellation.map(modem.labels(constellation.points).ravel())
    assert mapped.dtype == np.complex64
    assert_array_equal(mapped, constellation.points)


@both_algorithms
@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_vectors_of_sionna(order, algorithm):
    v, field = data.vectors("sionna", f"qam{order}__"), f"post_{data.SUFFIX[algorithm]}"
    qam, prior = Constellation.qam(order), v["prior"]
    tolerance = llr_tolerance(modem.bp_likelihood(v["points"], v["y"], v["n0"], 1, 0), prior)
    for _ in each_isa():
        for given_prior, expected in (None, v[field]), (prior.ravel(), v[f"{field}_prior"] - prior):
            actual = qam.demap(v["y"], v["n0"], prior=given_prior, algorithm=algorithm)
            assert_llrs_close(actual.reshape(prior.shape), expected, tolerance, algorithm)


@both_algorithms
@pytest.mark.parametrize("uncertain", [False, True])
def test_minus_10_to_60_db(constellation, uncertain, algorithm, rng):
    count = 35 if len(constellation.points) > 256 else 83
    noise_var = np.float32(10 ** np.linspace(1, -6, count)[:, None])
    y, h = observe(rng, constellation, count, noise_var)
    h_var = np.float32(noise_var * 10 ** rng.uniform(-2, 2, y.shape)) if uncertain else 0
    for prior in None, np.float32(rng.normal(0, 4, (count, constellation.bits_per_symbol))):
        check(constellation, y, noise_var, h, h_var, prior, algorithm)


@both_algorithms
@pytest.mark.parametrize("h_var", [0, 1e-3])
def test_large_priors_that_contradict_the_channel(constellation, h_var, algorithm, rng):
    count = 35 if len(constellation.points) > 256 else 300
    noise_var = np.float32(10 ** rng.uniform(-3, 0, (count, 1)))
    y, h = observe(rng, constellation, count, noise_var)
    sizes = rng.choice([1, 20, 45, 80, 110, 1000, np.inf], (count, constellation.bits_per_symbol))
    check(
        constellation,
        y,
        noise_var,
        h,
        h_var,
        np.float32(rng.normal(size=sizes.shape) * sizes),
        algorithm,
    )


@both_algorithms
def test_a_symbol_does_not_depend_on_its_place(constellation, algorithm, rng):
    noise_var = 10 ** rng.uniform(-4, 0, (40, 1))
    y, h = observe(rng, constellation, 40, noise_var)
    prior = rng.normal(size=(40, constellation.bits_per_symbol)) * rng.choice([3, 100], (40, 1))
    for _ in each_isa():
        whole = constellation.demap(y, noise_var, h, 0, prior, algorithm)
        for count in range(1, 35):
            rows = rng.permutation(40)[:count]
            y_row, noise_row, h_row, prior_row = (a[rows].ravel() for a in (y, noise_var, h, prior))
            part = constellation.demap(y_row, noise_row, h_row, 0, prior_row, algorithm)
            assert_array_equal(part, whole[rows].ravel())


def test_arguments_broadcast(rng):
    qam = Constellation.qam(16)
    y, h = complex_normal(rng, 2, 3, 5), complex_normal(rng, 5)
    noise_var, h_var, prior = rng.uniform(1, 2, (3, 1)), rng.random((2, 1, 1)), rng.normal(size=20)
    expected = modem.demap(qam.points, y, noise_var, h, h_var, np.broadcast_to(prior, (2, 3, 20)))
    assert_llrs_close(qam.demap(y, noise_var, h, h_var, prior), expected, 1e-3)


@given(exponent=st.floats(-12, 12), h_var=st.sampled_from([0, 0.05]))
def test_the_unit_of_the_signal_changes_no_llr(exponent, h_var):
    qam, unit = Constellation.qam(16), 10**exponent
    y, h = observe(np.random.default_rng(0), qam, 50, 0.2)
    scaled = qam.demap(unit * y, unit**2 * 0.2, unit * h, unit**2 * h_var)
    assert_llrs_close(scaled, modem.demap(qam.points, y, 0.2, h, h_var), 1e-3)


def test_a_known_qpsk_value():
    assert_allclose(Constellation.qam(4).demap([0.3], 0.5), [1.69706, 0], atol=1e-5)


@both_algorithms
@pytest.mark.parametrize("noise_var", [1e-3, 1e-30])
def test_far_outside_the_constellation(noise_var, algorithm):
    for _ in each_isa():
        llr = Constellation.qam(16).demap([10 + 10j, -10 + 10j], noise_var, algorithm=algorithm)
        assert (llr * signs([0, 0, 1, 1, 1, 0, 1, 1]) >= 30).all()


@both_algorithms
@pytest.mark.parametrize("noise_var", [1, 1e-3, 1e-30])
def test_a_gain_of_zero_tells_nothing(constellation, noise_var, algorithm):
    for _ in each_isa():
        llr = constellation.demap([10 + 10j], noise_var, h=0, algorithm=algorithm)
        assert_allclose(llr, 0, atol=1e-5)
