"""The BCJR where probabilities leave the range of float32: large, contradictory, infinite LLRs.

Each frame has one kind of trouble and is otherwise calm, so that nothing else in it can send it
to the wide-range path and hide a hole in the guard.
"""

import numpy as np
import pytest
from checks import (
    ALGORITHMS,
    MANY,
    PAPER_CODE,
    assert_decodes_like,
    assert_identical,
    assert_llrs_close,
    each_isa,
    llr_tolerance,
    noisy_llrs,
    paper_link,
    signs,
)
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from reference.code import Code

from fastrx import ConvCode, Detector

both_algorithms = pytest.mark.parametrize("algorithm", ALGORITHMS)
every_algorithm = pytest.mark.parametrize("algorithm", [*ALGORITHMS, "fixed-point"])
several_codes = pytest.mark.parametrize(
    "arguments",
    [
        pytest.param((PAPER_CODE, None, "zero"), id="paper"),
        pytest.param(((0o5, 0o7), None, "truncated"), id="4 states"),
        pytest.param(((0o13, 0o15), 0o13, "zero"), id="recursive"),
        pytest.param(((0o23, 0o34), None, "zero", [[1, 1, 0], [1, 0, 1]]), id="punctured"),
        pytest.param(((0o15, 0o17), None, "tail-biting"), id="tail-biting"),
        pytest.param(((0o17, 0o15, 0o13, 0o11) * 2, None, "zero"), id="rate 1/8"),
    ],
)

# Dense around 87 and 103, where exp(-x) becomes subnormal and then zero in float32.
SCALES = [5, 8, 12, 16, 20, 25, 30, 35, 44, 52, 60, 70, 80, 87, 89, 100, 104, 150, 300, 700, 800]
SCALES = np.array([*SCALES, 3e3, 1e5, 1e10, 1e20, 1e30])[:, None]
LENGTH = 30


def scaled_noise(rng, clean):
    return SCALES * rng.normal(size=clean.shape)


def scaled_noisy_codeword(rng, clean):
    return SCALES * rng.normal(clean, 0.7)


def tied(rng, clean):
    return SCALES * rng.integers(-1, 2, clean.shape)


def mixed_scales(rng, clean):
    return SCALES ** rng.uniform(size=clean.shape) * rng.normal(clean, 1)


def one_wrong_bit_among_calm_ones(rng, clean):
    """The wrong bit's own extrinsic is moderate, and rests on paths that its input rules out."""
    return np.where(burst(rng, clean, 1), -SCALES * clean, rng.normal(1.5 * clean, 1))


def a_few_sure_bits_among_calm_ones(rng, clean):
    return np.where(rng.random(clean.shape) < 0.1, SCALES * clean, rng.normal(0.5 * clean, 1))


def one_wrong_bit_of_a_sure_codeword(rng, clean):
    return SCALES * clean * np.where(burst(rng, clean, 1), -rng.uniform(1, 16, SCALES.shape), 1)


def a_wrong_burst(rng, clean):
    return SCALES * clean * np.where(burst(rng, clean, 9), -1, 1) + rng.normal(size=clean.shape)


def a_sure_burst_of_noise(rng, clean):
    return np.where(burst(rng, clean, 12), SCALES, 1) * rng.normal(size=clean.shape)


def a_gap_in_a_sure_codeword(rng, clean):
    return np.where(burst(rng, clean, 20), rng.normal(size=clean.shape), SCALES * clean)


def two_codewords_spliced(rng, clean):
    """The forward and backward recursions are each sure, and disagree."""
    first_half = np.arange(clean.shape[1]) < clean.shape[1] // 2
    return SCALES * np.where(first_half, clean, np.roll(clean, 1, axis=0))


def burst(rng, clean, length):
    start = rng.integers(clean.shape[1] - length + 1, size=(len(clean), 1))
    offset = np.arange(clean.shape[1]) - start
    return (offset >= 0) & (offset < length)


TROUBLES = [
    scaled_noise,
    scaled_noisy_codeword,
    tied,
    mixed_scales,
    one_wrong_bit_among_calm_ones,
    a_few_sure_bits_among_calm_ones,
    one_wrong_bit_of_a_sure_codeword,
    a_wrong_burst,
    a_sure_burst_of_noise,
    a_gap_in_a_sure_codeword,
    two_codewords_spliced,
]


def check(arguments, llr, prior=None, algorithm="log-map"):
    code = ConvCode(*arguments)
    llr, prior = np.float32(llr), None if prior is None else np.float32(prior)
    expected = Code(*arguments, wrap=code.wrap).decode(llr, prior, algorithm)
    assert_decodes_like(code, expected, llr, prior, algorithm)


def codewords(rng, arguments, count=None):
    bits = rng.integers(2, size=(count or len(SCALES), LENGTH))
    return bits, Code(*arguments).encode(bits)


@pytest.mark.slow
@several_codes
@pytest.mark.parametrize("trouble", TROUBLES)
def test_large_llrs(trouble, arguments, rng):
    check(arguments, trouble(rng, signs(codewords(rng, arguments)[1])))


@several_codes
def test_large_llrs_under_max_log(arguments, rng):
    check(arguments, mixed_scales(rng, signs(codewords(rng, arguments)[1])), None, "max-log")


@several_codes
@pytest.mark.parametrize("trouble", [scaled_noise, one_wrong_bit_among_calm_ones, a_wrong_burst])
def test_large_priors(trouble, arguments, rng):
    bits, coded = codewords(rng, arguments)
    check(arguments, noisy_llrs(rng, coded), trouble(rng, signs(bits)))


@pytest.mark.parametrize(("steps", "sure"), [(30, 300), (120, 300), (120, 40)])
@pytest.mark.parametrize("generators", [(0o15, 0o17, 0o13), PAPER_CODE])
def test_a_path_that_underflows_and_comes_back_slowly(generators, steps, sure):
    """Only the zero codeword and one rival are possible.

    Where they differ, LLRs at both ends speak loudly against the rival, and the many weak ones
    between them for it.
    """
    rival = Code(generators).encode(np.tile([1, 0], steps // 2))
    differences = np.flatnonzero(rival)
    vetoes = [110, 0, 110], [300, 0, 300], [45, 45, 80]
    llr = np.where(rival, -np.c_[np.repeat([50, 70, 110, 170], 3)] / len(differences), sure)
    llr[:, differences[[0, 1, -1]]] = np.tile(vetoes, (4, 1))
    check((generators,), llr)


@pytest.mark.parametrize("snr_db", [16, 24, 32])
def test_what_bp_mf_feeds_the_decoder(snr_db):
    link = paper_link(pilots=6)
    frames = link.transmit(snr_db, 6)
    detection = Detector(link).start(frames.y, frames.noise_var)
    first = detection.step()
    check((PAPER_CODE,), np.r_[first, detection.step(link.code.decode(first).extrinsic)])


@pytest.mark.slow
@both_algorithms
@several_codes
@pytest.mark.parametrize("certain", [np.inf, 3e38, 1e33])
def test_known_bits_cost_the_others_no_accuracy(certain, arguments, algorithm, rng):
    def some_known(bits, mean):
        known = rng.random(bits.shape) < np.c_[[0.02, 0.1, 0.3, 0.9]]
        return np.where(known, certain * signs(bits), noisy_llrs(rng, bits, mean))

    bits, coded = codewords(rng, arguments, 4)
    check(arguments, some_known(coded, 0.5), some_known(bits, 0.1), algorithm)


@pytest.mark.slow
@given(arrays(np.float32, (1, 24), elements=st.floats(-2000, 2000, width=32), fill=st.nothing()))
def test_any_llrs_match_the_sum_over_all_codewords(llr):
    assert_decodes_like(ConvCode((0o15, 0o17)), Code((0o15, 0o17)).enumerate(llr), llr)


@every_algorithm
@pytest.mark.parametrize("magnitude", [8, 60, 1000, 1e30, 3e38, np.inf])
def test_clean_codewords(magnitude, algorithm, rng):
    code = ConvCode(PAPER_CODE)
    bits = rng.integers(2, size=(MANY, 380))
    clean = signs(code.encode(bits))
    for _ in each_isa():
        for rows in 0, slice(None):
            decoded = code.decode(magnitude * clean[rows], algorithm=algorithm)
            assert_array_equal(decoded.bits, bits[rows])
            assert_array_equal(np.sign(decoded.llr), signs(bits[rows]))
            assert_array_equal(np.sign(decoded.extrinsic), clean[rows])


@every_algorithm
def test_the_decoder_overrules_one_flipped_llr_of_500(algorithm, rng):
    code = ConvCode(PAPER_CODE)
    clean = signs(code.encode(rng.integers(2, size=40)))
    llr = 500 * clean * signs(np.eye(len(clean)))  # frame i has bit i flipped
    for _ in each_isa():
        posterior = llr + code.decode(llr, algorithm=algorithm).extrinsic
        assert_array_equal(np.sign(posterior.diagonal()), clean)


@every_algorithm
@several_codes
@pytest.mark.parametrize("count", [3, MANY])
def test_contradicting_certainties_stay_in_their_frame(count, arguments, algorithm, rng):
    code = ConvCode(*arguments)
    calm = noisy_llrs(rng, codewords(rng, arguments, count)[1])
    llr = calm.copy()
    llr[0, :2] = np.inf, -np.inf
    llr[2] = np.inf * signs(rng.integers(2, size=llr.shape[1]))
    others = np.delete(np.arange(count), [0, 2])
    for _ in each_isa():
        decoded, undisturbed = (code.decode(x, algorithm=algorithm) for x in (llr, calm))
        assert not np.isnan(decoded.llr).any()
        assert not np.isnan(decoded.extrinsic).any()
        assert_array_equal(decoded.llr[others], undisturbed.llr[others])
        assert_array_equal(decoded.extrinsic[others], undisturbed.extrinsic[others])


@every_algorithm
@several_codes
def test_a_frame_does_not_depend_on_its_batch_or_lane(arguments, algorithm, rng):
    code = ConvCode(*arguments)
    bits, coded = codewords(rng, arguments, 70)
    llr = noisy_llrs(rng, coded) * rng.choice([0.3, 1, 1, 4, 10, 300], (70, 1))
    prior = noisy_llrs(rng, bits, 0.5)
    for _ in each_isa():
        whole = code.decode(llr, prior, algorithm)
        for count in [*range(1, 20), 31, 32, 33, 70]:
            rows = rng.permutation(70)[:count]
            assert_identical(code.decode(llr[rows], prior[rows], algorithm), whole, rows)


@pytest.mark.slow
@several_codes
@pytest.mark.parametrize("trouble", TROUBLES)
def test_large_llrs_without_extrinsics(trouble, arguments, rng):
    code = ConvCode(*arguments)
    llr = np.float32(trouble(rng, signs(codewords(rng, arguments)[1])))
    expected = Code(*arguments, wrap=code.wrap).decode(llr).llr
    for _ in each_isa():
        assert_llrs_close(code.decode(llr, extrinsic=False).llr, expected, llr_tolerance(llr))


def overruled(rng, clean, count):
    """Sure codewords with some wrong LLRs of 35 to 90: too much for the guard's first proof."""
    llr = clean * rng.uniform(60, 400, (len(clean), 1)) * rng.uniform(0.3, 1, clean.shape)
    for row, truth in zip(llr, clean, strict=True):
        wrong = rng.choice(len(row), count, replace=False)
        row[wrong] = -truth[wrong] * rng.uniform(35, 90) * rng.uniform(0.7, 1, count)
    return llr


@pytest.mark.slow
@several_codes
@pytest.mark.parametrize("length", [30, 700])
def test_overruled_llrs_beside_a_calm_stretch(length, arguments, rng):
    """Within the stretch, sure bits have moderate extrinsics. Long frames take several chunks."""
    clean = signs(Code(*arguments).encode(rng.integers(2, size=(24, length))))
    calm = burst(rng, clean, 40) & (rng.random(clean.shape) < np.c_[np.linspace(0, 1, 24)] ** 0.3)
    check(arguments, np.where(calm, rng.normal(clean, 1), overruled(rng, clean, 2)))


@pytest.mark.slow
@pytest.mark.parametrize("generators", [(0o15, 0o17, 0o13), PAPER_CODE])
@pytest.mark.parametrize("steps", [40, 600])
def test_a_rival_with_two_vetoes_while_a_third_llr_is_overruled(generators, steps):
    """The extrinsic of either vetoing bit rests on the rival, whose other veto underflows."""
    rival = Code(generators).encode(np.r_[np.tile([1, 0], steps // 2 - 10), np.zeros(20, int)])
    differences = np.flatnonzero(rival)
    support, veto = (grid.reshape(-1, 1) for grid in np.mgrid[40:130:15, 70:300:45])
    llr = np.where(rival, -support / len(differences), 300)
    llr[:, differences[[0, -1]]] = veto
    llr[:, -20] = -46
    check((generators,), llr)


@pytest.mark.parametrize("generators", [(0o15, 0o17, 0o13), PAPER_CODE])
def test_an_extrinsic_whose_rival_underflows_in_a_much_later_chunk(generators):
    rival = Code(generators).encode(np.r_[np.tile([1, 0], 550), 1])
    differences = np.flatnonzero(rival)
    llr = np.where(rival, -np.c_[[62, 70, 78]] / len(differences), 300)
    llr[:, differences[0]], llr[:, differences[-3:]] = 70, 100
    check((generators,), llr)


def test_contradictions_that_leave_nothing_of_alpha_or_beta(rng):
    clean = signs(Code(PAPER_CODE).encode(rng.integers(2, size=(400, 20))))
    sizes = rng.uniform(100, 400, (len(clean), 1)) * rng.uniform(0.3, 1, clean.shape)
    llr = np.float32(sizes * np.where(rng.random(clean.shape) < 0.1, -clean, clean))
    expected = Code(PAPER_CODE).decode(llr).extrinsic
    for _ in each_isa():
        assert_llrs_close(ConvCode(PAPER_CODE).decode(llr).extrinsic, expected, llr_tolerance(llr))
