"""The generator gives what another implementation stored in tests/data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import data, generate


def test_the_generator_makes_the_stored_vectors():
    stored = data.vectors("receivers")
    assert {key.partition("__")[0] for key in stored} == {*generate.INPUTS, *generate.RECEIVERS}
    for key, array in generate.receiver_vectors(["bp-mf"]).items():
        assert_allclose(array, stored[key], rtol=1e-6, atol=1e-5, err_msg=key, strict=True)


@pytest.mark.parametrize("name", ["known-data", "pilot-only"])
def test_a_short_run_has_the_stored_columns_and_a_likely_ber(name):
    stored, row = data.error_rates()[name, 10, 4], generate.error_rate_row(name, 10, 4, frames=3)
    assert list(row) == list(stored)
    spread = stored["ber_std_error"] * np.sqrt(stored["frames"] / row["frames"])
    assert abs(row["ber"] - stored["ber"]) < 2 * spread


def test_a_frame_stops_once_its_decisions_repeat_and_are_sure():
    llrs = [[-9, 9], [9, 5], [9, 5], [9, 7], *[[9, 9]] * 11]
    ber, stop = generate.score(np.array(llrs), np.zeros(2))
    assert (ber.tolist(), stop) == ([0.5] + [0] * 14, 4)
