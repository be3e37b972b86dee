"""A seed draws the frames that it drew in the release, and released pickles open and work."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import released_cases as cases
from numpy.testing import assert_allclose, assert_array_equal
from released_cases import DATA

import fastrx

with np.load(DATA / "frames.npz") as archive:
    FRAMES = dict(archive)
with np.load(DATA / "pickles.npz") as archive:
    PICKLES = {name: array.tobytes() for name, array in archive.items()}
HASHES = json.loads((DATA / "hashes.json").read_text())


@pytest.fixture(scope="module")
def links():
    return cases.links()


@pytest.fixture(scope="module")
def fresh():
    return cases.objects()


def unpickled(name):
    """Twice, since what was opened must be fit to be sent on to a worker."""
    return pickle.loads(pickle.dumps(pickle.loads(PICKLES[name])))


def assert_draws_the_released_frames(link, name):
    for draw in cases.DRAWS:
        for key, array in cases.drawn(link, draw).items():
            released = FRAMES[f"{name} {draw} {key}"]
            assert (array.shape, array.dtype) == (released.shape, released.dtype)
            if key in ("bits", "x"):
                assert_array_equal(array, released)
            else:  # instruction sets round differently
                assert_allclose(array, released, rtol=0, atol=2e-6 * np.abs(released).max())


@pytest.mark.parametrize("name", HASHES["links"])
def test_transmit_draws_the_released_frames(name, links):
    assert_draws_the_released_frames(links[name], name)


@pytest.mark.parametrize("name", [key[5:] for key in PICKLES if key.startswith("link ")])
def test_a_pickled_link_on_each_kind_of_prior_is_the_same_experiment(name, links):
    link = unpickled(f"link {name}")
    assert_draws_the_released_frames(link, name)
    assert cases.hashes_of_link(link) == HASHES["links"][name]
    assert link.channel.shape == links[name].channel.shape
    assert_allclose(link.channel.covariance(), links[name].channel.covariance(), atol=1e-9)
    method, arguments = link.channel.recipe
    assert getattr(fastrx.ChannelPrior, method)(**arguments).size == link.size


def test_a_pickled_prior_with_a_line_of_sight_keeps_its_distribution():
    prior, mean, covariance = unpickled("line of sight")
    assert_array_equal(prior.mean, mean)
    assert_allclose(prior.covariance(), covariance, atol=1e-12)
    assert_allclose(prior.update(mean, 0.1).mean, mean, atol=1e-5)


@pytest.mark.parametrize("name", ["Decoded", "ChannelEstimate", "Frames", "Reception"])
def test_a_pickled_record_has_every_field(name, fresh):
    record = unpickled(name)
    assert type(record) is getattr(fastrx, name)
    assert repr(dataclasses.replace(record)).startswith(name)  # reads the new fields too
    for key in json.loads((DATA / "interface.json").read_text())["fields"][name]:
        now, then = np.asarray(getattr(fresh[name], key)), np.asarray(getattr(record, key))
        assert (now.shape, now.dtype) == (then.shape, then.dtype), key
        if name != "Reception":  # a receiver with restarts may take another path
            assert_allclose(now, then, rtol=1e-3, atol=1e-4, err_msg=key)


def test_a_pickled_code_and_constellation_work(fresh):
    code, psk, bits = unpickled("ConvCode"), unpickled("Constellation"), [1, 0, 1, 1, 0, 0, 1, 0]
    assert code == fresh["ConvCode"]
    assert_array_equal(psk.points, fresh["Constellation"].points)
    assert code.decode(psk.demap(psk.map(code.encode(bits)), 0.01)).bits.tolist() == bits


def test_a_pickled_receiver_and_detector_keep_their_options(fresh):
    receiver, detector, frames = map(unpickled, ("Receiver", "Detector", "Frames"))
    assert (receiver.name, receiver.iterations, receiver.restarts) == ("ep", 7, 2)
    assert (detector.name, receiver.early_stop) == ("ep-parallel", False)
    for block in (receiver, detector):
        assert (block.algorithm, block.damping) == ("max-log", 0.7)
        assert block.channel.recipe[0] == "from_max_delay"
    received = frames.y, frames.noise_var
    assert_array_equal(receiver.decode(*received).bits, fresh["Receiver"].decode(*received).bits)
    expected = fresh["Detector"].start(*received).step()
    assert_allclose(detector.start(*received).step(), expected, rtol=1e-3, atol=1e-3)


def test_a_pickled_scenario_runs(fresh):
    scenario = unpickled("Scenario")
    assert len(scenario.receivers()) == 12
    assert cases.hashes(scenario.simulate()) == HASHES["scenarios"]["sweeps.toml"]
    assert [name for name in cases.public(fresh["Scenario"]) if not hasattr(scenario, name)] == []


def test_a_pickled_point_equals_the_stored_one():
    point, stored = unpickled("Point"), fastrx.load_results(DATA / "results.csv")[0]
    assert point == stored
    for name in cases.public(stored):
        assert hasattr(point, name)
    assert point.ber_interval == stored.ber_interval
