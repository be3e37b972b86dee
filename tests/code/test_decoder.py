"""The BCJR on ordinary inputs: other libraries' vectors, enumeration, and every shape of code."""

import sys

import numpy as np
import pytest
from checks import (
    ALGORITHMS,
    PAPER_CODE,
    assert_decodes_like,
    assert_llrs_close,
    each_isa,
    llr_tolerance,
    noisy_llrs,
    signs,
)
from numpy.testing import assert_array_equal
from reference import data
from reference.bits import words
from reference.code import Code, Decoded

from fastrx import ConvCode

both_algorithms = pytest.mark.parametrize("algorithm", ALGORITHMS)
every_termination = pytest.mark.parametrize(
    "termination", ["zero", "truncated", "tail-biting", "open"]
)


def random_frames(rng, code, length, count=2, mean=3.0):
    bits = rng.integers(2, size=(count, length))
    return noisy_llrs(rng, code.encode(bits), mean), noisy_llrs(rng, bits, 0.5)


def check_against_bcjr(rng, arguments, length, algorithms=ALGORITHMS):
    code = ConvCode(*arguments)
    reference = Code(*arguments, wrap=code.wrap)
    bits = rng.integers(2, size=(2, length))
    assert_array_equal(code.encode(bits), reference.encode(bits))
    # Keeps most outputs under 30, where they are checked exactly, whatever the rate.
    llr, prior = random_frames(rng, reference, length, mean=3 / len(code.generators))
    for algorithm in algorithms:
        assert_decodes_like(code, reference.decode(llr, prior, algorithm), llr, prior, algorithm)


@both_algorithms
def test_vectors_of_itpp(algorithm):
    v, suffix = data.vectors("itpp"), data.SUFFIX[algorithm]
    code, expected = ConvCode(PAPER_CODE), Decoded(v[f"post_{suffix}"], v[f"coded_ext_{suffix}"])
    assert_array_equal(code.encode(v["u"]), v["c"])
    assert_decodes_like(code, expected, v["llr"], v["prior"], algorithm)


@both_algorithms
@pytest.mark.parametrize("case", data.SIONNA_CASES)
@pytest.mark.parametrize("name", data.SIONNA_CODES)
def test_vectors_of_sionna(name, case, algorithm):
    v, field = data.vectors("sionna", f"{name}__{case}__"), f"post_{data.SUFFIX[algorithm]}"
    code = ConvCode(*data.SIONNA_CODES[name], data.SIONNA_CASES[case])
    for _ in each_isa():
        for prior, expected in (None, v[field]), (v["prior"], v[f"{field}_prior"]):
            actual = code.decode(v["llr"], prior, algorithm).llr
            assert_llrs_close(actual, expected, llr_tolerance(v["llr"], prior), algorithm)
        assert_array_equal(code.decode(v["llr"], algorithm="max-log").bits, v["viterbi"])


@both_algorithms
@pytest.mark.parametrize("termination", ["zero", "truncated"])
@pytest.mark.parametrize(
    ("generators", "feedback", "puncture"),
    [
        (PAPER_CODE, None, None),
        ((0o5, 0o7), None, None),
        ((0o13, 0o15), 0o13, None),
        ((0o133, 0o171), None, [[1, 1, 0], [1, 0, 1]]),
        ((0o23, 0o35), 0o23, [[1, 1], [1, 0]]),
    ],
)
def test_sum_over_all_codewords(generators, feedback, puncture, termination, algorithm, rng):
    arguments = generators, feedback, termination, puncture
    reference = Code(*arguments)
    llr, prior = random_frames(rng, reference, 9, mean=1.5)
    expected = reference.enumerate(llr, prior, algorithm)
    assert_decodes_like(ConvCode(*arguments), expected, llr, prior, algorithm)


@pytest.mark.parametrize("generators", [(0o5, 0o7), (0o15, 0o17)])
def test_tail_biting_decides_almost_like_the_sum_over_all_codewords(generators, rng):
    """The wrap-around also counts paths that do not close, which shows just past the
    lengths that are decoded exactly."""
    arguments = generators, None, "tail-biting"
    messages = words(13)
    codewords, sent = Code(*arguments).encode(messages), rng.integers(2**13, size=2000)
    llr = noisy_llrs(rng, codewords[sent])
    exact = np.exp(llr @ signs(codewords).T / 2) @ signs(messages) < 0
    wrapped = ConvCode(*arguments).decode(llr).bits
    assert (wrapped != exact).mean() < 0.02
    assert (wrapped != messages[sent]).sum() < 1.2 * (exact != messages[sent]).sum()


@pytest.mark.parametrize("outputs", range(1, 9))
@pytest.mark.parametrize("constraint_length", range(2, 13))
def test_every_rate_and_constraint_length(constraint_length, outputs):
    """Random taps; the termination, the feedback and the algorithm rotate through the grid."""
    rng = np.random.default_rng([constraint_length, outputs])
    top, turn = 2 ** (constraint_length - 1), constraint_length + outputs
    full, *others = rng.integers(1, 2 * top, outputs).tolist()
    termination = ("zero", "truncated", "tail-biting")[turn % 3]
    recursive = turn % 2 and termination != "tail-biting"
    feedback = int(rng.integers(top)) | top | 1 if recursive else None
    arguments = (full | top | 1, *others), feedback, termination, None
    algorithms = ALGORITHMS if constraint_length < 9 else [ALGORITHMS[outputs // 2 % 2]]
    check_against_bcjr(rng, arguments, constraint_length + 3, algorithms)


@every_termination
@pytest.mark.parametrize(
    ("generators", "feedback", "puncture"),
    [
        pytest.param((0o13, 0o14), None, None, id="no last tap"),
        pytest.param((0o133, 0o33), None, None, id="no first tap"),
        pytest.param((0o160, 0o7, 0o34), None, None, id="none has both"),
        pytest.param((0o16, 0o12), None, None, id="none has the last"),
        pytest.param((0o100, 0o171), None, None, id="systematic feed-forward"),
        pytest.param((0o15, 0o15, 0o13, 0o13), None, None, id="repeated"),
        pytest.param((0o171, -0o133), None, None, id="inverted"),
        pytest.param((-0o13, -0o15), 0o13, [[1, 1], [0, 1]], id="all inverted"),
        pytest.param((0o6, 0o5), None, None, id="catastrophic"),
        pytest.param((0o15, 0o17), 0o13, None, id="recursive, not systematic"),
        pytest.param((0o15, 0o13), 0o13, None, id="systematic bit last"),
        pytest.param((0o133, 0o171, 0o165), 0o133, None, id="recursive, 64 states"),
        pytest.param((0o133, 0o171), None, [[1, 1, 0, 1, 0], [1, 0, 1, 0, 1]], id="rate 5/6"),
        pytest.param((0o13, 0o15), 0o13, [[0, 0], [1, 1]], id="parity alone"),
        pytest.param(PAPER_CODE, None, [[0, 1], [1, 0], [1, 1]], id="first bit punctured"),
    ],
)
def test_odd_codes(generators, feedback, puncture, termination, rng):
    check_against_bcjr(rng, (generators, feedback, termination, puncture), 23)


@every_termination
@pytest.mark.parametrize("generators", [(0o5, 0o7), PAPER_CODE])
def test_every_length(generators, termination, rng):
    for length in [*range(1, 35), 63, 64, 65, 129]:
        algorithms = ALGORITHMS if length < 9 else [ALGORITHMS[length % 3 == 0]]
        check_against_bcjr(rng, (generators, None, termination, None), length, algorithms)


@both_algorithms
def test_no_information_gives_none(algorithm):
    code = ConvCode(PAPER_CODE)
    decoded = code.decode(np.zeros(code.coded_length(50)), algorithm=algorithm)
    assert_llrs_close(decoded.llr, np.zeros(50), 1e-3)


@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "fixed-point"])
@pytest.mark.parametrize("length", [300, 2800])
def test_few_states_with_alpha_kept_and_computed_twice(length, algorithm, rng):
    """The shorter frame fits the cache on every instruction set, and the longer one on none."""
    arguments = (0o13, 0o15), 0o13
    code, reference = ConvCode(*arguments), Code(*arguments)
    coded = code.encode(rng.integers(2, size=(3, length)))
    llr = np.round(3 * signs(coded) + rng.normal(0, 3, coded.shape))  # exact in fixed point
    exact = algorithm.replace("fixed-point", "max-log")
    expected, tolerance = reference.decode(llr, algorithm=exact), llr_tolerance(llr)
    for _ in each_isa():
        full, plain = (code.decode(llr, None, algorithm, wanted) for wanted in (True, False))
        assert_llrs_close(full.extrinsic, expected.extrinsic, tolerance, exact)
        assert_llrs_close(full.llr, expected.llr, tolerance, exact)
        assert_llrs_close(plain.llr, expected.llr, tolerance, exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("generators", "periods", "count", "scale", "algorithm"),
    [
        (PAPER_CODE, 1004, 1, 1, "log-map"),
        (PAPER_CODE, 1004, 1, 100, "log-map"),
        (PAPER_CODE, 100, 1, 1, "max-log"),
        (PAPER_CODE, 40, 17, 1, "log-map"),
        (PAPER_CODE, 40, 17, 100, "log-map"),
        ((0o5, 0o7), 1004, 5, 1, "log-map"),
        ((0o561, 0o753), 100, 1, 1, "log-map"),
    ],
)
def test_long_frames_are_exact_everywhere(generators, periods, count, scale, algorithm, rng):
    """A periodic input has a periodic output, so three periods of the reference check them all."""
    steps, code, reference = 997, ConvCode(generators), Code(generators)
    period = scale * random_frames(rng, reference, steps - reference.tail, 1, 2.0)[0][0]
    short = reference.decode(np.tile(period, 3), algorithm=algorithm)

    def stretched(values, size):
        return np.r_[
            values[:size], np.tile(values[size : 2 * size], periods - 2), values[2 * size :]
        ]

    actual = code.decode(np.tile(period, (count, periods)), algorithm=algorithm)
    tolerance = llr_tolerance(period)
    for frame in {0, count - 1}:
        assert_llrs_close(actual.llr[frame], stretched(short.llr, steps), tolerance, algorithm)
        extrinsic = stretched(short.extrinsic, len(period))
        assert_llrs_close(actual.extrinsic[frame], extrinsic, tolerance, algorithm)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize(("count", "scale"), [(1, 1), (1, 100), (6, 1)])
def test_a_million_bits_need_under_256_mb_of_workspace(count, scale, run_python):
    workspace = run_python(f"""
        import numpy as np, fastrx

        def peak():
            with open("/proc/self/status") as status:
                return 1024 * int(status.read().split("VmHWM:")[1].split()[0])

        code = fastrx.ConvCode({PAPER_CODE})
        llr = np.empty(({count}, code.coded_length(10**6)), np.float32)
        llr[:] = np.random.default_rng(0).standard_normal(llr.shape[1], np.float32)
        llr *= {scale}
        before = peak()
        out = code.decode(llr)
        print(peak() - before - out.bits.nbytes - out.llr.nbytes - out.extrinsic.nbytes)
    """)
    assert int(workspace) < 256e6


@both_algorithms
@pytest.mark.parametrize("scale", [1, 40])
@pytest.mark.parametrize(
    ("arguments", "length"),
    [
        ((PAPER_CODE, None, "tail-biting"), 3),
        ((PAPER_CODE, None, "tail-biting"), 12),
        (((0o5, 0o7), None, "tail-biting"), 9),
        (((0o561, -0o753), None, "tail-biting"), 10),
        (((0o13, 0o15), 0o13, "tail-biting", [[1, 1], [1, 0]]), 12),
    ],
)
def test_short_tail_biting_frames_are_exact(arguments, length, scale, algorithm, rng):
    reference = Code(*arguments)
    llr, prior = (scale * x for x in random_frames(rng, reference, length, mean=1))
    expected = reference.enumerate(llr, prior, algorithm)
    assert_decodes_like(ConvCode(*arguments), expected, llr, prior, algorithm)


@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "fixed-point"])
@every_termination
@pytest.mark.parametrize(
    ("generators", "feedback"),
    [
        ((0o5, 0o7), None),
        ((0o13, 0o15), 0o13),
        ((0o23, 0o35), 0o23),
        ((0o53, 0o75), None),
        (PAPER_CODE, None),
        (PAPER_CODE, 0o133),
        ((0o561, 0o753), None),
    ],
)
def test_posteriors_without_extrinsics(generators, feedback, termination, algorithm, rng):
    code = ConvCode(generators, feedback, termination)
    llr, prior = random_frames(rng, code, 101, count=5, mean=1.5)
    llr[-1] *= 60  # out of the probabilities' range
    for _ in each_isa():
        for given in None, prior:
            whole, plain = (code.decode(llr, given, algorithm, wanted) for wanted in (True, False))
            assert plain.extrinsic is None
            assert_llrs_close(plain.llr, whole.llr, llr_tolerance(llr), algorithm)
            assert_array_equal(plain.bits, whole.bits)


@both_algorithms
@pytest.mark.parametrize("feedback", range(0o4, 0o20), ids=oct)
def test_posteriors_under_every_short_feedback(feedback, algorithm, rng):
    arguments = ((0o5, 0o7) if feedback < 0o10 else (0o13, 0o17)), feedback
    llr, _ = random_frames(rng, Code(*arguments), 50, mean=1.5)
    expected = Code(*arguments).decode(llr, None, algorithm).llr
    for _ in each_isa():
        plain = ConvCode(*arguments).decode(llr, None, algorithm, extrinsic=False)
        assert_llrs_close(plain.llr, expected, llr_tolerance(llr), algorithm)
