"""ConvCode: its description, its lengths and its codewords."""

import pickle

import numpy as np
import pytest
from checks import ALGORITHMS, PAPER_CODE, each_isa, signs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reference import data
from reference.code import Code

from fastrx import ConvCode

THREE_QUARTERS = [[1, 0, 1], [1, 1, 0]]
TERMINATIONS = ("zero", "truncated", "tail-biting")


@pytest.mark.parametrize(
    ("arguments", "message", "codeword"),
    [
        ((PAPER_CODE,), "1", "111 011 111 110 001 100 111"),
        ((("133", "171", "165"),), "1", "111 011 111 110 001 100 111"),
        (((0o7, 0o5), 0o7), "1", "11 10 11"),
        (((0o13, 0o14), None, "tail-biting"), "00100111", "01 00 01 01 10 01 10 00"),
    ],
)
def test_known_codewords(arguments, message, codeword):
    encoded = ConvCode(*arguments).encode([int(bit) for bit in message])
    assert encoded.dtype == np.uint8
    assert "".join(map(str, encoded)) == codeword.replace(" ", "")


@pytest.mark.parametrize("case", data.SIONNA_CASES)
@pytest.mark.parametrize("name", data.SIONNA_CODES)
def test_codewords_of_sionna(name, case):
    v = data.vectors("sionna", f"{name}__{case}__")
    for _ in each_isa():
        code = ConvCode(*data.SIONNA_CODES[name], data.SIONNA_CASES[case])
        assert_array_equal(code.encode(v["u"]), v["c"])


def test_description():
    code = ConvCode(["13", 0o15], "13", "truncated", np.array(THREE_QUARTERS))
    assert (code.generators, code.feedback, code.termination) == ((11, 13), 11, "truncated")
    assert code.puncture == ((1, 0, 1), (1, 1, 0))
    assert (code.constraint_length, code.states) == (4, 8)


@pytest.mark.parametrize("generators", [(133, 171), (133, 171, 165)])
def test_a_known_code_typed_in_decimal_is_caught(generators):
    with pytest.raises(ValueError, match="0o133"):
        ConvCode(generators)


def test_a_wrong_length_gives_the_nearest_valid_ones():
    code = ConvCode((0o133, 0o171))
    assert code.decode(np.ones(32)).bits.shape == (10,)
    with pytest.raises(ValueError, match=r"\b30\b.*\b32\b"):
        code.decode(np.ones(31))


def test_punctured_length():
    code = ConvCode((0o133, 0o171), termination="truncated", puncture=THREE_QUARTERS)
    assert code.coded_length(12) == 16
    assert code.encode(np.ones(12, bool)).shape == (16,)


@pytest.mark.parametrize("puncture", [None, THREE_QUARTERS, [[1, 1, 1, 1, 0], [1, 0, 0, 0, 1]]])
@pytest.mark.parametrize("termination", TERMINATIONS)
def test_lengths(termination, puncture):
    arguments = (0o133, 0o171), None, termination, puncture
    code, reference = ConvCode(*arguments), Code(*arguments)
    for n in range(14, 60):
        assert code.coded_length(n) == reference.coded_length(n)
        assert code.info_length(n) == reference.info_length(n)


def test_clean_tail_biting_frames_decode(rng):
    code = ConvCode((0o133, 0o171), termination="tail-biting")
    for length in range(7, 33):
        bits = rng.integers(2, size=(64, length))
        for magnitude in 2, 8, 1000:
            assert_array_equal(code.decode(magnitude * signs(code.encode(bits))).bits, bits)


@pytest.mark.parametrize("length", range(1, 23))
def test_recursive_tail_biting_needs_a_circulation_state(length, rng):
    """The feedback 13 has period 7, and no state closes the circle at its multiples."""
    arguments = (0o13, 0o15), 0o13, "tail-biting"
    bits = rng.integers(2, size=(5, length))
    if length % 7:
        assert_array_equal(ConvCode(*arguments).encode(bits), Code(*arguments).encode(bits))
    else:
        with pytest.raises(ValueError, match="tail-biting"):
            ConvCode(*arguments).encode(bits)


@given(
    others=st.lists(st.integers(1, 63), max_size=7),
    termination=st.sampled_from(TERMINATIONS),
    bits=st.lists(st.booleans(), min_size=1, max_size=200),
)
def test_any_feed_forward_code(others, termination, bits):
    arguments = (0o45, *others), None, termination
    assert_array_equal(ConvCode(*arguments).encode(bits), Code(*arguments).encode(bits))


def test_the_sync_marker_of_ccsds():
    """CCSDS 131.0-B inverts its second output."""
    code = ConvCode((0o171, -0o133), termination="truncated")
    marker = np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8))
    for _ in each_isa():
        assert np.packbits(code.encode(marker)).tobytes().hex().upper() == "56081C971AA73D3E"
    assert code == ConvCode(("171", "-133"), termination="truncated") == eval(repr(code))
    assert code == pickle.loads(pickle.dumps(code)) != ConvCode((0o171, 0o133), None, "truncated")


@pytest.mark.parametrize(
    "arguments", [((0o171, -0o133), None), ((0o13, 0o15), 0o13), ((0o5, 0o7), None)]
)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_clean_piece_of_a_stream_decodes(arguments, algorithm, rng):
    bits = rng.integers(2, size=(40, 300))
    stream = 6 * signs(ConvCode(*arguments).encode(bits))
    for _ in each_isa():
        decoded = ConvCode(*arguments, "open").decode(stream[:, 200:400], algorithm=algorithm)
        assert_array_equal(decoded.bits, bits[:, 100:200])


def test_the_longest_length_within_a_capacity_has_codewords():
    code = ConvCode((0o13, 0o15), 0o13, "tail-biting")
    assert [code.info_length(capacity) for capacity in (27, 28, 29, 30)] == [13, 13, 13, 15]
    with pytest.raises(ValueError, match="26 and 30"):
        code.decode(np.ones(29))
    with pytest.raises(ValueError, match="works is 13"):
        code.decode(np.ones(28))
