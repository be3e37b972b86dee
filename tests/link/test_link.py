"""Links and the frames that they generate."""

import pickle

import numpy as np
import pytest
from checks import (
    PAPER_CODE,
    assert_identical,
    each_isa,
    paper_link,
    receive,
    small_link,
)
from numpy.testing import assert_allclose, assert_array_equal
from reference import channel, data, modem, receiver
from reference.code import Code
from scipy import stats

from fastrx import ChannelPrior, Constellation, ConvCode, Link, _kernels


def test_the_papers_preset():
    link = Link.preset("etu-16qam")
    assert (link.size, link.info_length, link.coded_length, link.antennas) == (300, 380, 1158, 1)
    assert (link.code.generators, link.code.termination) == (PAPER_CODE, "zero")
    assert_array_equal(link.pilots, data.vectors("receivers")["pilots"])
    assert_allclose(link.pilot_symbols**4, -1, atol=1e-6)
    assert_array_equal(np.sort(link.interleaver), np.arange(1158))
    assert_allclose(link.constellation.points, modem.qam(16), atol=2e-7)
    assert_allclose(link.channel.covariance(), channel.from_profile("ETU").cov, atol=1e-6)


def test_the_grid_preset():
    link = Link.preset("etu-16qam-grid")
    assert link.channel.shape == (14, 300)
    assert len(np.unique(link.pilots // 300)) > 1
    frames = link.transmit(16, 8)
    assert_array_equal(receive(link, "bp-mf", frames).bits, frames.bits)


def test_the_seed_fixes_pilot_symbols_and_interleaver():
    first, again, other = (paper_link(seed=seed) for seed in (5, 5, 6))
    assert_array_equal(first.interleaver, again.interleaver)
    assert_array_equal(first.pilot_symbols, again.pilot_symbols)
    assert (first.interleaver != other.interleaver).mean() > 0.99
    assert (first.pilot_symbols != other.pilot_symbols).any()


def test_pilots_as_indices_or_masks():
    grid = ChannelPrior.from_profile("EPA", 12, symbols=5, doppler=50)
    mask = np.zeros((5, 12), bool)
    mask[0, ::6] = mask[3, 3::6] = True
    for pilots in [0, 6, 39, 45], mask, mask.ravel(), mask.T:
        assert_array_equal(small_link(channel=grid, pilots=pilots).pilots, [0, 6, 39, 45])


def test_pilots_in_any_order_keep_their_symbols():
    link = small_link(pilots=[40, 3, 17], pilot_symbols=[1, 1j, -1])
    x = link.modulate(np.zeros(link.info_length, int))
    assert_array_equal(x[[40, 3, 17]], [1, 1j, -1])


@pytest.mark.parametrize("order", [4, 16, 64, 1024])
@pytest.mark.parametrize(
    "arguments",
    [
        (PAPER_CODE,),
        ((0o13, 0o15), 0o13),
        ((0o133, 0o171), None, "tail-biting", [[1, 1, 0], [1, 0, 1]]),
    ],
)
def test_frames_carry_their_bits(arguments, order):
    link = small_link(ConvCode(*arguments), Constellation.qam(order))
    parts = Code(*arguments), modem.qam(order), channel.Prior(np.zeros(61), None)
    reference = receiver.Link(*parts, link.pilots, link.pilot_symbols, link.interleaver)
    assert link.info_length == reference.code.info_length(54 * link.constellation.bits_per_symbol)
    for _ in each_isa():
        frames = link.transmit(10, 3)
        assert_allclose(frames.x, [reference.modulate(bits) for bits in frames.bits], atol=2e-7)
        assert_array_equal(link.modulate(frames.bits), frames.x)


@pytest.mark.parametrize("antennas", [1, 3])
def test_shapes_and_types(antennas):
    link = small_link(antennas=antennas)
    for count in 0, 1, 17:
        frames = link.transmit(7, count)
        shape = (count, 61) if antennas == 1 else (count, antennas, 61)
        assert (frames.bits.shape, frames.bits.dtype) == ((count, link.info_length), np.uint8)
        assert (frames.x.shape, frames.h.shape, frames.y.shape) == ((count, 61), shape, shape)
        assert frames.x.dtype == frames.h.dtype == frames.y.dtype == np.complex64
        assert frames.noise_var == pytest.approx(10**-0.7)


@pytest.mark.parametrize("first", [0, 2**32 - 20, 2**64 - 41])
@pytest.mark.parametrize("antennas", [1, 2])
def test_a_frame_depends_on_seed_and_index_alone(antennas, first):
    link = small_link(antennas=antennas)
    for _ in each_isa():
        whole = link.transmit(10, 40, seed=3, start=first)
        for start, count in (0, 1), (1, 16), (19, 2), (23, 17), (39, 1):
            part = link.transmit(10, count, seed=3, start=first + start)
            assert_identical(part, whole, slice(start, start + count))


def test_all_64_bits_of_seed_and_index_count():
    link, values = small_link(), [0, 1, 2**31, 2**32, 2**63]
    frames = [link.transmit(10, 1, seed, start) for seed in values for start in values]
    for draws in [f.bits for f in frames], [f.h for f in frames]:
        assert len({draw.tobytes() for draw in draws}) == 25


def test_instruction_sets_draw_the_same_frames():
    first, *others = [small_link().transmit(10, 20) for _ in each_isa()]
    for frames in others:
        assert_array_equal(frames.bits, first.bits)
        assert_allclose(frames.y, first.y, atol=1e-5)


def assert_second_moments(samples, expected):
    """Circular, zero-mean samples (count, n) have this covariance, to 5 standard errors."""
    count, power = len(samples), expected.diagonal().real.max()
    samples = samples.astype(complex)
    assert_allclose(samples.mean(axis=0), 0, atol=5 * np.sqrt(power / count))
    assert_allclose(samples.T @ samples.conj() / count, expected, atol=5 * power / np.sqrt(count))
    assert_allclose(samples.T @ samples / count, 0, atol=5 * power * np.sqrt(2 / count))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ChannelPrior.from_profile("ETU", 30, 120e3),
        lambda: ChannelPrior.from_profile("TDL-D", 30, 120e3, 5e-7),
        lambda: ChannelPrior.from_profile("EVA", 6, 240e3, symbols=5, doppler=20e3),
        lambda: ChannelPrior.from_max_delay(5e-6, 30, 60e3),
        lambda: ChannelPrior.from_covariance(np.diag(np.linspace(0, 2, 30)), np.full(30, 1j)),
        lambda: ChannelPrior.rayleigh(30),
    ],
)
def test_each_antenna_draws_its_own_channel_from_the_prior(make):
    prior = make()
    h = small_link(channel=prior, antennas=2).transmit(10, 20_000).h
    assert_second_moments((h - prior.mean).reshape(-1, 60), np.kron(np.eye(2), prior.covariance()))


def test_noise_is_white_and_independent_of_symbols_channel_and_the_previous_frame():
    link = small_link(channel=ChannelPrior.rayleigh(20), pilots=0, antennas=2)
    frames = link.transmit(13, 20_001)
    noise = (frames.y - frames.h * frames.x[:, None]).reshape(-1, 40) / np.sqrt(frames.noise_var)
    h = frames.h.reshape(-1, 40)
    assert_second_moments(np.c_[noise[1:], h[1:], noise[:-1], h[:-1]], np.eye(160))
    assert abs(noise.T @ frames.x.conj() / len(noise)).max() < 5 / np.sqrt(len(noise))
    for values in noise, h:
        assert stats.kstest(values.real.ravel()[:200_000] * np.sqrt(2), "norm").pvalue > 1e-3


def test_bits_are_fair_and_independent():
    centred = 1 - 2 * Link.preset("etu-16qam").transmit(10, 4000).bits.astype(float)
    assert abs(centred.mean()) < 4 / np.sqrt(centred.size)
    assert_allclose(centred.T @ centred / 4000, np.eye(380), atol=5.5 / np.sqrt(4000))


@pytest.mark.parametrize("snr_db", [-100, 0, 60, 200])
def test_awgn_has_a_gain_of_one_and_the_stated_noise(snr_db):
    frames = small_link(channel=ChannelPrior.awgn(100)).transmit(snr_db, 400)
    assert_array_equal(frames.h, 1)
    power = np.mean(abs(frames.y - frames.x) ** 2)
    assert power == pytest.approx(10 ** (-snr_db / 10), rel=0.025, abs=1e-14)


# The known answers that come with Random123 (Salmon, Moraes, Dror and Shaw).
@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0,) * 4, (0,) * 2, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 4, (2**32 - 1,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox(counter, key, expected):
    for _ in each_isa():
        assert _kernels.philox(counter, key) == expected


def test_box_muller_over_its_whole_range(rng):
    ends = np.geomspace(1, 2**32 - 1, 5000).astype(np.uint32)
    first = np.r_[ends, ends - 1, ~ends, np.repeat(np.uint32([0, 2**32 - 1]), 9)]
    second = rng.integers(2**32, size=len(first), dtype=np.uint32)
    second[-18:] = np.tile([*range(0, 2**32, 2**29), 2**32 - 1], 2)
    radius = np.sqrt(-np.log((first * 256.0 + (second & 255) + 0.5) / 2**40))
    expected = radius * np.exp(2j * np.pi * (second >> 8) / 2**24)
    for _ in each_isa():
        z = _kernels.gaussian(first, second)
        assert_allclose(abs(z) ** 2, radius**2, rtol=1e-5, atol=1e-6)
        assert_allclose(z[radius > 0.1], expected[radius > 0.1], rtol=2e-5)


@pytest.mark.parametrize("sigmas", [1, 3, 4, 5, 6])
def test_gaussian_tails(sigmas, rng):
    """Only a small first word reaches the tail, so draw just those and weigh them."""
    words = int(2**32 * np.exp(-(sigmas**2) / 2)) + 2
    first, second = (rng.integers(end, size=400_000, dtype=np.uint32) for end in (words, 2**32))
    for _ in each_isa():
        z = _kernels.gaussian(first, second) * np.sqrt(2)
        for side in z.real, -z.real, z.imag, -z.imag:
            tail = np.mean(side > sigmas) * words / 2**32
            assert tail == pytest.approx(stats.norm.sf(sigmas), rel=0.025, abs=0)


def test_a_fixed_payload():
    link = paper_link(info_length=256)
    assert (link.info_length, link.coded_length) == (256, 3 * 262)
    frames = link.transmit(16, 20)
    slots = np.zeros((20, 290 * 4), int)
    slots[:, :786] = Code(PAPER_CODE).encode(frames.bits)[:, link.interleaver]
    assert_array_equal(np.delete(frames.x, link.pilots, axis=1), link.constellation.map(slots))
    assert_array_equal(receive(link, "bp-mf", frames).bits, frames.bits)
    assert_identical(pickle.loads(pickle.dumps(link)).transmit(16, 20), frames)
    assert_identical(paper_link(info_length=380).transmit(9, 2), paper_link().transmit(9, 2))


def test_a_payload_that_does_not_fit():
    with pytest.raises(ValueError, match="at most 380"):
        paper_link(info_length=381)
    with pytest.raises(ValueError, match="works is 13"):
        paper_link(ConvCode((0o13, 0o15), 0o13, "tail-biting"), info_length=14)
