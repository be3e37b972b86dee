"""Under max-log the decided bits are those of one best path, however many paths tie."""

import numpy as np
import pytest
from checks import PAPER_CODE, each_isa, signs
from numpy.testing import assert_allclose, assert_array_equal
from reference.bits import words
from reference.code import Code

from fastrx import ConvCode

every_way = pytest.mark.parametrize(
    ("algorithm", "size", "extrinsic"),
    [
        ("max-log", 1, True),
        ("max-log", np.log(0.93 / 0.07), False),  # rounding makes these ties inexact
        ("fixed-point", 1, False),
        ("fixed-point", 0.3, True),
    ],
)


def hard_frames(rng, code, count, length, flipped):
    coded = code.encode(rng.integers(2, size=(count, length)))
    return signs(coded ^ (rng.random(coded.shape) < flipped))


@every_way
@pytest.mark.parametrize(
    "arguments",
    [
        ((0o7, 0o5),),
        ((0o13, 0o15), 0o13, "truncated"),
        ((0o133, 0o171), None, "zero", [[1, 1, 0], [1, 0, 1]]),
        ((0o15, 0o17), None, "tail-biting"),
    ],
)
def test_hard_bits_give_a_nearest_codeword(arguments, algorithm, size, extrinsic, rng):
    code, reference = ConvCode(*arguments), Code(*arguments)
    hard = hard_frames(rng, reference, 500, 12, 0.07)
    agreement = hard @ signs(reference.encode(words(12))).T
    best = agreement.max(axis=1)
    assert ((agreement == best[:, None]).sum(axis=1) > 1).mean() > 0.03
    for _ in each_isa():
        decoded = code.decode(size * hard, None, algorithm, extrinsic)
        assert_array_equal((hard * signs(reference.encode(decoded.bits))).sum(axis=1), best)
        assert_array_equal(decoded.bits, decoded.llr < 0)


def best_metric(code, llr, prior):
    """Viterbi's algorithm without its traceback."""
    steps = llr.reshape(len(llr), -1, code.outputs.shape[1])
    prior = np.pad(prior, [(0, 0), (0, code.tail)])
    metric = np.where(np.arange(code.states) == 0, 0, -np.inf) + np.zeros((len(llr), 1))
    for t in range(steps.shape[1]):
        gain = steps[:, t] @ signs(code.outputs).T + np.outer(prior[:, t], signs(code.inputs))
        metric = (np.tile(metric, 2) + gain).reshape(len(llr), -1, 2).max(axis=2)
    return metric[:, 0] if code.tail else metric.max(axis=1)


@every_way
@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize(
    ("arguments", "length"),
    [
        (((0o7, 0o5),), 300),
        (((0o13, 0o15), 0o13), 300),
        (((0o13, 0o15), 0o13), 2800),
        (((0o23, 0o35), 0o23, "truncated"), 300),
        ((PAPER_CODE,), 2500),
        (((0o133, 0o171), 0o133), 300),
        (((0o561, 0o753), None, "truncated"), 600),
    ],
)
def test_long_frames_with_many_ties(arguments, length, with_prior, algorithm, size, extrinsic, rng):
    code, reference = ConvCode(*arguments), Code(*arguments)
    hard = hard_frames(rng, reference, 5, length, 0.15)
    hard[0] = 0
    hard[1, 100:300] = 0
    prior = rng.integers(-1, 2, (5, length)) * with_prior
    best = best_metric(reference, hard, prior)
    for _ in each_isa():
        given = size * prior if with_prior else None
        bits = code.decode(size * hard, given, algorithm, extrinsic).bits
        reached = (hard * signs(code.encode(bits))).sum(axis=1) + (prior * signs(bits)).sum(axis=1)
        assert_allclose(reached, best)
