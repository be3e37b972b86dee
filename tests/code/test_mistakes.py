"""Legal input that is almost surely a mistake gets a warning, and all advice works if followed."""

import re
import warnings

import numpy as np
import pytest
from checks import noisy_llrs, signs, small_link
from numpy.testing import assert_array_equal

from fastrx import ConvCode, Detector, Uncoded

pytestmark = pytest.mark.filterwarnings("error")

THREE_QUARTERS = ConvCode((0o133, 0o171), puncture=[[1, 1, 0], [1, 0, 1]])


def follow(message, x, **names):
    """Each conversion that a message spells out, with the algorithm that it names."""
    found = re.findall(r'`(.*?)`( and algorithm="max-log")?', str(message))
    assert found
    for formula, max_log in found:
        yield eval(formula, {"np": np, "x": x, **names}), "max-log" if max_log else "log-map"


def message_of(call):
    with pytest.raises((TypeError, ValueError, UserWarning)) as caught:
        call()
    return str(caught.value)


@pytest.fixture
def message_and_codeword(rng):
    bits = rng.integers(2, size=(300, 600))
    return bits, THREE_QUARTERS.encode(bits)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8, np.int64, float])
def test_hard_bits(dtype, message_and_codeword, rng):
    bits, coded = message_and_codeword
    hard = (coded ^ (rng.random(coded.shape) < 0.005)).astype(dtype)
    for llr, algorithm in follow(message_of(lambda: THREE_QUARTERS.decode(hard)), hard, p=0.005):
        assert (THREE_QUARTERS.decode(llr, algorithm=algorithm).bits != bits).mean() < 5e-4


@pytest.mark.parametrize(("top", "dtype"), [(255, np.uint8), (255, int), (255, float), (7, "u2")])
def test_soft_levels(top, dtype, message_and_codeword, rng):
    bits, coded = message_and_codeword
    soft = np.round(top * rng.normal(0.25 + coded / 2, 0.1).clip(0, 1)).astype(dtype)
    for llr, algorithm in follow(message_of(lambda: THREE_QUARTERS.decode(soft)), soft):
        assert (THREE_QUARTERS.decode(llr, algorithm=algorithm).bits != bits).mean() < 1e-4


def test_probabilities(message_and_codeword, rng):
    bits, coded = message_and_codeword
    of_one = 1 / (1 + np.exp(noisy_llrs(rng, coded, 12).clip(-30, 30).astype(float)))
    for llr, algorithm in follow(message_of(lambda: THREE_QUARTERS.decode(of_one)), of_one):
        assert (THREE_QUARTERS.decode(llr, algorithm=algorithm).bits != bits).mean() < 1e-4


def test_every_way_in_for_llrs_notices_bits_and_blames_the_caller():
    link = small_link()
    frames = link.transmit(10, 2)
    coded = link.code.encode(frames.bits).astype(int)
    for call in (
        lambda: link.code.decode(coded[0].tolist()),
        lambda: link.code.decode(signs(coded), prior=frames.bits.astype(float)),
        lambda: Uncoded().decode(coded),
        lambda: link.constellation.demap(frames.y[:, :54], 0.1, prior=coded),
        lambda: Detector(link).start(frames.y, 0.1).step(coded),
    ):
        with pytest.warns(UserWarning, match="looks like bits") as caught:
            call()
        assert caught[0].filename == __file__


@pytest.mark.parametrize("mean", [0.05, 3, 40, 200])
def test_llrs_of_the_all_zero_codeword_are_no_mistake(mean, rng):
    llr = noisy_llrs(rng, np.zeros((4, 808)), mean)
    for honest in llr, llr.round(), np.ones_like(llr), np.zeros_like(llr):
        THREE_QUARTERS.decode(honest)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [(("101", "111"), (5, 7)), ((101, 111), (5, 7)), (("1011", "1101"), (0o13, 0o15))],
)
def test_binary_generators(typed, meant):
    message = message_of(lambda: ConvCode(typed))
    assert f"({meant[0]:o}, {meant[1]:o})" in message
    assert ConvCode(eval(re.search(r"write (\(.*?\))", message)[1])).generators == meant
    with warnings.catch_warnings(action="ignore"):
        literal = ConvCode(typed)
    assert ConvCode(eval(re.search(r"strings (\(.*?\))", message)[1])) == literal


@pytest.mark.parametrize("typed", ["1011011", 1011011, "0b1011011"])
def test_binary_generators_past_the_limit(typed):
    assert "write 0o133" in message_of(lambda: ConvCode((typed, "171")))


def test_decimal_generators():
    message = message_of(lambda: ConvCode((171, -133)))
    assert ConvCode(eval(re.search(r"write (\(.*?\))", message)[1])).generators == (0o171, -0o133)
    assert ConvCode(eval(re.search(r"strings (\(.*?\))", message)[1])).generators == (171, -133)


@pytest.mark.parametrize("convert", [list, np.array])
def test_a_generator_matrix(convert):
    message = message_of(lambda: ConvCode(convert([[0o23, 0o35, 0], [0, 0o5, 0o13]])))
    assert "rate k/n" in message
    code = eval(re.search("`(.*)`", message)[1])
    assert code.coded_length(206) - code.coded_length(6) == 300
    assert "flat" in message_of(lambda: ConvCode(convert([[0o155, 0o117]])))


def test_the_nearest_valid_lengths_are_valid():
    for length in range(20, 40):
        try:
            THREE_QUARTERS.decode(np.ones(length))
        except ValueError as error:
            for nearest in re.search(r"(\d+) and (\d+)", str(error)).groups():
                assert_array_equal(THREE_QUARTERS.decode(np.ones(int(nearest))).bits, 0)
