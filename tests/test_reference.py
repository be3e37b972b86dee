"""The float64 reference is itself checked, against other implementations and the definitions."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import channel, data, modem, receiver
from reference.code import Code

both_algorithms = pytest.mark.parametrize("algorithm", data.SUFFIX)


@both_algorithms
def test_bcjr_equals_itpp(algorithm):
    v, suffix = data.vectors("itpp"), data.SUFFIX[algorithm]
    code = Code((0o133, 0o171, 0o165))
    decoded = code.decode(v["llr"], v["prior"], algorithm)
    assert_array_equal(code.encode(v["u"]), v["c"])
    assert_allclose(decoded.llr, v[f"post_{suffix}"], atol=1e-8)
    assert_allclose(decoded.extrinsic, v[f"coded_ext_{suffix}"], atol=1e-8)


@both_algorithms
@pytest.mark.parametrize("case", data.SIONNA_CASES)
@pytest.mark.parametrize("name", data.SIONNA_CODES)
def test_bcjr_equals_sionna(name, case, algorithm):
    v, field = data.vectors("sionna", f"{name}__{case}__"), f"post_{data.SUFFIX[algorithm]}"
    code = Code(*data.SIONNA_CODES[name], data.SIONNA_CASES[case])
    assert_array_equal(code.encode(v["u"]), v["c"])
    for prior, expected in (None, v[field]), (v["prior"], v[f"{field}_prior"]):
        assert_allclose(code.decode(v["llr"], prior, algorithm).llr, expected, atol=1e-8)


@both_algorithms
@pytest.mark.parametrize("puncture", [None, [[1, 0, 1], [1, 1, 0]]])
@pytest.mark.parametrize("termination", ["zero", "truncated"])
@pytest.mark.parametrize("feedback", [None, 0o13])
def test_bcjr_equals_enumeration(feedback, termination, puncture, algorithm, rng):
    code = Code((0o13, 0o6), feedback, termination, puncture)
    llr = rng.normal(size=(3, code.coded_length(7))) * [[1], [30], [1000]]
    prior = rng.normal(size=(3, 7))
    by_trellis, by_sum = code.decode(llr, prior, algorithm), code.enumerate(llr, prior, algorithm)
    assert_allclose(by_trellis.llr, by_sum.llr, atol=1e-9)
    assert_allclose(by_trellis.extrinsic, by_sum.extrinsic, atol=1e-9)


@both_algorithms
@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_demapper_equals_sionna(order, algorithm):
    v, field = data.vectors("sionna", f"qam{order}__"), f"post_{data.SUFFIX[algorithm]}"
    assert_allclose(modem.qam(order), v["points"], atol=1e-7)
    for prior, posterior in (0 * v["prior"], v[field]), (v["prior"], v[f"{field}_prior"]):
        llr = modem.demap(v["points"], v["y"], v["n0"], prior=prior, algorithm=algorithm)
        assert_allclose(llr, (posterior - prior).ravel(), atol=1e-8)


@pytest.mark.parametrize("noise_var", [10, 1e-2, 1e-6])
@pytest.mark.parametrize("every", [1, 9])
def test_joint_update_equals_the_literal_formula(every, noise_var, rng):
    prior = channel.from_profile("TDL-D", 40, 120e3, 1e-6, known_phase=True)
    variance = np.where(np.arange(40) % every, np.inf, noise_var * rng.uniform(0.5, 2, 40))
    observed = rng.normal(size=40) + 1j * rng.normal(size=40)
    joint, _ = channel.update(prior, 1 / variance, observed * (1 / variance))
    assert_allclose(joint, channel.literal_update(prior, observed, variance), rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["perfect-csi", "pilot-only", "bp-ga", "ep", "ep-parallel", "bp-mf", "bp-em"]
)
def test_receivers_equal_the_stored_run(name):
    v = data.vectors("receivers")
    parts = Code((0o133, 0o171, 0o165)), modem.qam(16), channel.from_profile("ETU")
    link = receiver.Link(*parts, v["pilots"], v["pilot_symbols"], v["interleaver"])
    frame = 1
    run = receiver.receive(link, name, v["y"][frame], v["noise_var"][frame], v["h"][frame])
    for i, iteration in enumerate(islice(run, 3)):
        assert_allclose(iteration.llr, v[f"{name}__llr"][i, frame], rtol=1e-6, atol=1e-5)
        assert_allclose(iteration.channel[0], v[f"{name}__channel"][i, frame], atol=1e-6)
