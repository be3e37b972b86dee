"""The counts are right, and nothing but the scenario decides them."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastrx
from fastrx.sim.results._ranges import Shard, range_of

RUN = {"snr_db": [2, 10, 26], "min_frame_errors": 40, "max_frames": 6000, "seed": 3}
NAMES = ["pilot-only", "bp-mf"]


class Backwards(Executor):
    """Holds jobs back for a moment and then finishes them last first."""

    def __init__(self):
        self.jobs, self.waiting, self.lock = [], [], threading.Lock()

    def submit(self, function, job):
        future = Future()
        future.set_running_or_notify_cancel()
        self.jobs.append(job)
        self.waiting.append((future, function, job))
        threading.Timer(0.003, self.finish_last).start()
        return future

    def finish_last(self):
        with self.lock:
            future, function, job = self.waiting.pop()
            future.set_result(function(job))


class Repetition:
    """A user's code: each bit twice."""

    def __init__(self, weight=1.0):
        self.weight = weight

    def info_length(self, capacity):
        return capacity // 2

    def coded_length(self, info_length):
        return 2 * info_length

    def encode(self, bits):
        return np.repeat(bits, 2, axis=-1)

    def decode(self, llr):
        pairs = self.weight * llr.reshape(len(llr), -1, 2)
        return SimpleNamespace(llr=pairs.sum(-1), extrinsic=pairs[..., ::-1].reshape(llr.shape))


@pytest.fixture(scope="module")
def expected(small_link):
    return fastrx.simulate(small_link, NAMES, workers=1, **RUN)


@pytest.mark.parametrize("learn_noise", [False, True])
@pytest.mark.parametrize("name", ["perfect-csi", "ep", "bp-mf"])
def test_counts_equal_those_of_decoding_the_frames_by_hand(small_link, name, learn_noise):
    receiver = fastrx.Receiver(small_link, name, iterations=4)
    (point,) = fastrx.simulate(small_link, receiver, 6, 10**6, 1500, 9, learn_noise=learn_noise)

    frames = small_link.transmit(6, 1500, seed=9)
    arguments = (frames.y, None if learn_noise else frames.noise_var, frames.h)
    result = receiver.decode(*arguments)
    wrong = result.bits != frames.bits
    assert (point.receiver, point.snr_db, point.frames) == (name, 6, 1500)
    assert point.bit_errors == wrong.sum() > 0
    assert point.frame_errors == wrong.any(axis=1).sum()
    assert point.bit_errors_squared_by_iteration[-1] == (wrong.sum(axis=1) ** 2).sum()
    assert (point.ber, point.fer) == pytest.approx((wrong.mean(), wrong.any(axis=1).mean()))
    by_iteration = [np.mean(step.bits != frames.bits) for step in receiver.iterate(*arguments)]
    assert point.ber_by_iteration == pytest.approx(by_iteration)
    assert point.mean_iterations == pytest.approx(result.iterations.mean())
    errors = np.mean(np.abs(result.channel - frames.h) ** 2, axis=1, dtype=float)
    assert point.mse == pytest.approx(errors.mean(), rel=1e-5)
    margin = 1.9615 * errors.std(ddof=1) / np.sqrt(1500)
    assert point.mse_interval == pytest.approx(errors.mean() + np.array([-margin, margin]), 1e-4)
    assert point.ebn0_db == pytest.approx(6 + 10 * np.log10(48 / 42), abs=1e-6)


def test_a_point_stops_with_the_range_that_completes_its_errors(small_link, expected):
    assert {point.frames == 6000 for point in expected} == {False, True}
    for point in expected:
        frames = small_link.transmit(point.snr_db, 6000, seed=3)
        bits = fastrx.Receiver(small_link, point.receiver).decode(frames.y, frames.noise_var).bits
        wrong = np.flatnonzero((bits != frames.bits).any(axis=1))
        assert point.frames == (min(6000, range_of(int(wrong[39]))[1]) if len(wrong) > 39 else 6000)
        assert point.frame_errors == np.sum(wrong < point.frames)


@pytest.mark.parametrize("workers", [2, 7])
def test_threads_do_not_change_the_counts(small_link, expected, workers):
    assert fastrx.simulate(small_link, NAMES, workers=workers, **RUN) == expected


def test_the_order_in_which_jobs_finish_does_not_change_the_counts(small_link, expected):
    assert fastrx.simulate(small_link, NAMES, workers=5, executor=Backwards(), **RUN) == expected


def test_processes_do_not_change_the_counts(small_link, expected):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert fastrx.simulate(small_link, NAMES, executor=pool, **RUN) == expected


def test_other_receivers_and_snrs_do_not_change_a_point(small_link, expected):
    assert fastrx.simulate(small_link, "bp-mf", **(RUN | {"snr_db": 10})) == [expected[4]]


def test_frames_are_generated_once_and_little_work_is_wasted(small_link):
    executor = Backwards()
    points = fastrx.simulate(small_link, NAMES, [0, 8], 200, workers=4, executor=executor)
    decoded = sum((job.stop - job.start) * len(job.receivers) for job in executor.jobs)
    generated = sum(job.stop - job.start for job in executor.jobs)
    assert decoded <= 1.15 * sum(point.frames for point in points)
    longest = [max(point.frames for point in points if point.snr_db == snr) for snr in (0, 8)]
    assert generated <= 1.4 * sum(longest)


def test_a_point_without_errors_ends_at_max_frames_with_an_upper_bound():
    link = fastrx.Link.preset("etu-16qam")
    (point,) = fastrx.simulate(link, ["perfect-csi"], [60], max_frames=1001)
    assert (point.frames, point.bit_errors, point.ber) == (1001, 0, 0)
    assert point.fer_interval == point.ber_interval == pytest.approx((0, 1 - 0.025 ** (1 / 1001)))


def test_target_ber_ends_each_curve_after_its_first_point_below(small_link):
    run = {"snr_db": range(20, -1, -4), "max_frames": 2000}
    everything = fastrx.simulate(small_link, NAMES, **run)
    below = {n: min(p.snr_db for p in everything if p.label == n and p.ber < 5e-3) for n in NAMES}
    wanted = [point for point in everything if point.snr_db <= below[point.label]]
    assert len(wanted) < len(everything)
    assert fastrx.simulate(small_link, NAMES, target_ber=5e-3, **run) == wanted


def test_progress_names_every_point_once_and_ends_at_one(small_link, expected):
    calls = []
    fastrx.simulate(small_link, NAMES, progress=lambda *call: calls.append(call), **RUN)
    reported = [point for _, points in calls for point in points]
    assert len(reported) == len(expected)
    assert set(reported) == set(expected)
    assert calls[-1][0] == 1


def test_labels(small_link):
    short = fastrx.Receiver(small_link, "ep", iterations=2)
    points = fastrx.simulate(small_link, ["EP", short], 0, max_frames=1)
    assert [(p.receiver, p.label) for p in points] == [("ep", "ep"), ("ep", "ep iterations=2")]
    assert fastrx.simulate(small_link, {"mine": short}, 0, max_frames=1)[0].label == "mine"


def test_a_users_code_is_hashed_by_what_it_does(small_link):
    def run(code):
        link = fastrx.Link(code, small_link.constellation, small_link.channel, pilots=4)
        return fastrx.simulate(link, "bp-mf", 10, max_frames=200)[0]

    used = Repetition()
    used.cache = {"calls": 3}
    assert run(used) == run(Repetition())
    assert 0 < run(used).ber < 0.1
    assert run(Repetition(0.9)).task != run(used).task

    named = [Repetition(1), Repetition(0.9), Repetition(1)]
    for code, fingerprint in zip(named, ["v1", "v1", "v2"], strict=True):
        code.fingerprint = fingerprint
    assert run(named[0]).task == run(named[1]).task != run(named[2]).task


def test_a_failing_job_raises_its_own_error(small_link):
    class Broken(Repetition):
        fingerprint = "broken"

        def decode(self, llr):
            raise ZeroDivisionError("mine")

    link = fastrx.Link(Broken(), small_link.constellation, small_link.channel, pilots=4)
    with pytest.raises(ZeroDivisionError, match="mine"):
        fastrx.simulate(link, "bp-mf", 10)


def test_simulate_can_be_called_from_a_thread(small_link, expected):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(fastrx.simulate, small_link, NAMES, **RUN).result() == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity masks here")
@pytest.mark.parametrize("cores", [1, 2])
def test_threads_fill_the_affinity_mask_and_stay_inside_it(tmp_path, cores):
    mask = sorted(os.sched_getaffinity(0))[-cores:]
    if len(mask) < cores:
        pytest.skip("too few cores")
    script = f"""
import os, threading
os.sched_setaffinity(0, {mask})
import fastrx
masks = {{}}
def look(*_):
    for thread in threading.enumerate():
        if thread.name.startswith("fastrx"):
            masks[thread.name] = sorted(os.sched_getaffinity(thread.native_id))
fastrx.simulate(fastrx.Link.preset("etu-16qam"), "ep", 20, 10**9, 1000, progress=look)
print(list(masks.values()))
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.strip() == str([mask] * cores)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"link": "etu-16qam"}, TypeError, "link"),
        ({"receivers": []}, ValueError, "0 receivers"),
        ({"receivers": [3]}, TypeError, "receivers"),
        ({"receivers": ["ep", "EP"]}, ValueError, "the same"),
        ({"receivers": {"a\nb": "ep"}}, ValueError, "label"),
        ({"snr_db": []}, ValueError, "0 SNRs"),
        ({"snr_db": "0:4"}, TypeError, "snr_db"),
        ({"snr_db": None}, TypeError, "snr_db or ebn0_db"),
        ({"ebn0_db": 3}, ValueError, "not both"),
        ({"snr_db": [np.nan]}, ValueError, "snr_db"),
        ({"snr_db": np.linspace(0, 1, 20_000)}, ValueError, "10000 points"),
        ({"min_frame_errors": 0}, ValueError, "min_frame_errors"),
        ({"max_frames": -1}, ValueError, "max_frames"),
        ({"seed": -1}, ValueError, "seed"),
        ({"workers": 0}, ValueError, "workers"),
        ({"executor": "mpi"}, TypeError, "executor"),
        ({"target_ber": 0}, ValueError, "target_ber"),
        ({"shard": (5, 4)}, ValueError, "shard index"),
        ({"shard": (1, 4), "target_ber": 1e-3}, ValueError, "target_ber"),
    ],
)
def test_bad_arguments_are_named(small_link, change, error, words):
    with pytest.raises(error, match=words):
        fastrx.simulate(**({"link": small_link, "receivers": ["ep"], "snr_db": [0]} | change))


def test_a_receiver_of_another_link_is_refused(small_link):
    with pytest.raises(ValueError, match="another link"):
        fastrx.simulate(small_link, fastrx.Receiver(fastrx.Link.preset("etu-16qam")), 0)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 2**62), st.integers(1, 200))
def test_ranges_tile_the_frames_and_exactly_one_shard_owns_each(frame, count):
    start, stop = range_of(frame)
    assert start <= frame < stop
    assert range_of(start) == range_of(stop - 1) == (start, stop)
    assert range_of(stop)[0] == stop
    assert stop - start <= max(64, start // 8)
    assert sum(Shard(i, count).next_frames(frame)[0] == frame for i in range(count)) == 1
