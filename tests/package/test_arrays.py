"""Every entry point takes arrays as users have them, and leaves them and the process alone."""

import importlib.util
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from checks import complex_normal, each_isa, fields, noisy_llrs, small_link
from numpy.testing import assert_array_equal

from fastrx import Detector, Link, Receiver

COUNT = 18


class Call(NamedTuple):
    """A function from arrays with one row per frame to a list of such arrays."""

    function: object
    inputs: list

    def __call__(self, convert=np.asarray):
        result = self.function(*map(convert, self.inputs))
        return [result] if isinstance(result, np.ndarray) else list(fields(result).values())


def make_call(name, link, count):
    rng, frames = np.random.default_rng(0), link.transmit(8, count)
    coded = link.code.encode(frames.bits)
    variance = np.float32(rng.uniform(0.1, 1, frames.y.shape))
    priors = noisy_llrs(rng, np.zeros((count, 4 * link.size)))

    def detect(y, prior):
        detection = Detector(link).start(y, 0.2)
        detection.step()
        return detection.step(prior)

    calls = {
        "encode": (link.code.encode, frames.bits),
        "map": (link.constellation.map, coded[:, :40]),
        "modulate": (link.modulate, frames.bits),
        "decode": (link.code.decode, noisy_llrs(rng, coded), noisy_llrs(rng, frames.bits)),
        "demap": (link.constellation.demap, frames.y, variance, frames.h, variance / 4, priors),
        "update": (
            link.channel.update,
            np.complex64(complex_normal(rng, count, link.size)),
            variance,
        ),
        "detect": (detect, frames.y, noisy_llrs(rng, coded)),
        "receive": (lambda y: Receiver(link, "bp-mf", 2).decode(y, 0.2), frames.y),
        "know": (
            lambda y, h: Receiver(link, "perfect-csi", 2).decode(y, 0.2, h),
            frames.y,
            frames.h,
        ),
    }
    function, *inputs = calls[name]
    return Call(function, inputs)


SOFT = ["decode", "demap", "update", "detect", "receive", "know"]


@pytest.fixture(params=["encode", "map", "modulate", *SOFT])
def call(request):
    return make_call(request.param, small_link(), COUNT)


def assert_same(actual, expected):
    for one, other in zip(actual, expected, strict=True):
        assert_array_equal(one, other, strict=True)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def strided(array):
    return np.repeat(array, 2, axis=-1)[:, ::2]


def reversed_in_memory(array):
    return array[::-1, ::-1].copy()[::-1, ::-1]


def big_endian(array):
    return array.astype(array.dtype.newbyteorder(">"))


def widened(array):
    return array.astype(np.result_type(array, np.int64))


def long_double(array):
    return array.astype(np.result_type(array, np.longdouble))


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def nested_lists(array):
    return array.tolist()


@pytest.mark.parametrize(
    "convert",
    [
        read_only,
        strided,
        reversed_in_memory,
        np.asfortranarray,
        big_endian,
        widened,
        long_double,
        misaligned,
        nested_lists,
    ],
)
def test_layouts_and_types(call, convert):
    assert_same(call(convert), call())


@pytest.mark.parametrize(
    "pick",
    [
        pytest.param(lambda a: a[:0], id="no frames"),
        pytest.param(lambda a: a[:1], id="one frame"),
        pytest.param(lambda a: a[5], id="no batch axis"),
        pytest.param(lambda a: a[1:], id="17 frames"),
        pytest.param(lambda a: a.reshape(2, 3, 3, *a.shape[1:]), id="three batch axes"),
        pytest.param(lambda a: a[:0].reshape(2, 0, *a.shape[1:]), id="an empty batch axis"),
    ],
)
def test_batch_shapes(call, pick):
    assert_same(call(pick), map(pick, call()))


def test_results_are_narrow_and_inputs_untouched(call):
    before = [array.copy() for array in call.inputs]
    for result in call():
        assert result.dtype in (np.float32, np.complex64, np.uint8, np.int32)
    assert_same(call.inputs, before)


def test_calls_from_many_threads(call):
    def shifted(shift):
        return call(lambda array: np.roll(array, shift, axis=0))

    expected = [shifted(shift) for shift in range(8)]
    with ThreadPoolExecutor(8) as pool:
        for turn, result in enumerate(pool.map(shifted, list(range(8)) * 8)):
            assert_same(result, expected[turn % 8])


def test_subnormals_still_work_afterwards(call):
    smallest = np.uint32([1]).view(np.float32)
    for _ in each_isa():
        call()
        assert (smallest + smallest).view(np.uint32) == 2


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int64, np.float16])
def test_quantised_llrs(dtype, rng):
    code = small_link().code
    llr = rng.integers(-128, 128, (3, 60))
    assert_array_equal(code.decode(llr.astype(dtype)).llr, code.decode(np.float32(llr)).llr)


def test_llrs_beyond_float32_count_as_certain():
    code = small_link().code
    assert_array_equal(code.decode(np.full(60, 1e300)).llr, code.decode(np.full(60, np.inf)).llr)


def test_one_noise_variance_for_each_frame():
    link = small_link(antennas=2)
    y, noise_var = link.transmit(8, 6).y.reshape(2, 3, 2, 61), np.geomspace(0.1, 1, 6).reshape(2, 3)
    together = Receiver(link).decode(y, noise_var)
    assert_array_equal(together.noise_var, np.float32(noise_var))
    for index in np.ndindex(2, 3):
        assert_array_equal(
            together.llr[index], Receiver(link).decode(y[index], noise_var[index]).llr
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["decode", "demap", "update", "receive"])
def test_contiguous_inputs_are_not_copied(name):
    call = make_call(name, Link.preset("etu-16qam"), 12_000 if name == "receive" else 1000)
    tracemalloc.start()
    try:
        results = call()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak - sum(result.nbytes for result in results) < 0.75 * call.inputs[0].nbytes


# In a process of their own: these libraries start threads, which would upset later forks.
@pytest.mark.slow
@pytest.mark.parametrize(("module", "convert"), [("torch", "from_numpy"), ("jax.numpy", "asarray")])
def test_tensors_go_in_as_they_are(module, convert, run_python):
    if not importlib.util.find_spec(module.partition(".")[0]):
        pytest.skip(f"{module} is not installed")
    equal = run_python(f"""
        import numpy as np, fastrx
        from {module} import {convert} as tensor

        link = fastrx.Link.preset("etu-16qam")
        frames, receiver = link.transmit(10, 3), fastrx.Receiver(link)
        for function, *arrays in [
            (link.modulate, frames.bits),
            (lambda llr: link.code.decode(llr).llr, frames.y.real),
            (link.constellation.demap, frames.y, abs(frames.y), frames.h),
            (lambda y, var: link.channel.update(y, var).mean, frames.y, abs(frames.y)),
            (lambda y, var: receiver.decode(y, var).llr, frames.y, abs(frames.y[:, 0])),
        ]:
            tensors = [tensor(array.copy()) for array in arrays]
            print(np.array_equal(function(*tensors), function(*arrays)))
    """)
    assert equal.split() == ["True"] * 5


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_work_after_a_fork(run_python):
    status = run_python("""
        import os, signal, fastrx

        link = fastrx.Link.preset("etu-16qam")
        frames, receiver = link.transmit(10, 600), fastrx.Receiver(link, iterations=2)
        before = receiver.decode(frames.y, frames.noise_var, threads=2).llr
        if os.fork() == 0:
            signal.alarm(120)  # a pool inherited without its threads would hang
            after = receiver.decode(frames.y, frames.noise_var, threads=2).llr
            os._exit(int((after != before).any()))
        print(os.wait()[1])
    """)
    assert status == "0"


def test_large_results_that_share_an_allocation_do_not_overlap():
    link = Link.preset("etu-16qam")
    many, few = link.transmit(12, 101), link.transmit(12, 3, start=98)
    for large, small in [
        (many, few),
        (link.channel.update(many.y, 0.5), link.channel.update(few.y, 0.5)),
        (Receiver(link).decode(many.y, 0.1), Receiver(link).decode(few.y, 0.1)),
    ]:
        for name, array in fields(large).items():
            if np.ndim(array):
                assert array.flags.c_contiguous
                assert array.flags.writeable
                assert_array_equal(array[98:], getattr(small, name))
