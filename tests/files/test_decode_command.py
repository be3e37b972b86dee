import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import fastrx
from fastrx.cli import decode as command
from fastrx.cli import main

LINK = fastrx.Link.preset("etu-16qam")
FRAMES = LINK.transmit(16, 7)
NOISE = f"--noise-var {FRAMES.noise_var!r}"


@pytest.fixture(autouse=True)
def _in_folder_with_small_batches(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "_VALUES_PER_BATCH", 900)
    np.save("y.npy", FRAMES.y)


def decode(arguments):
    """The LLRs, which tell receivers and options apart where the bits would not."""
    assert main(["decode", *arguments.split(), "--llr-out", "llr.npy"]) == 0
    return np.load("llr.npy")


def expected(link=LINK, frames=FRAMES, name="bp-mf", **options):
    return fastrx.Receiver(link, name, **options).decode(frames.y, frames.noise_var, frames.h).llr


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("columns.npy", lambda name, y: np.save(name, y.T)),
        ("strided.npy", lambda name, y: np.save(name, y.T.astype(">c16", order="C"))),
        ("fortran.npy", lambda name, y: np.save(name, np.asfortranarray(y))),
        ("vector.npy", lambda name, y: np.save(name, y.reshape(-1, 1))),
        ("several.npz", lambda name, y: np.savez(name, x=y.conj(), y=y)),
        ("rows.mat", lambda name, y: scipy.io.savemat(name, {"rx": y})),
        ("columns.mat", lambda name, y: scipy.io.savemat(name, {"y": y.T.astype(complex), "n": 1})),
        ("gnuradio.cfile", lambda name, y: y.tofile(name)),
        ("text.csv", lambda name, y: np.savetxt(name, y, delimiter=",")),
    ],
)
def test_every_format_gives_the_result_of_python(name, save):
    save(name, FRAMES.y)
    assert_array_equal(decode(f"{name} {NOISE}"), expected())


@pytest.mark.parametrize("shape", [(300,), (1, 300), (300, 1)])
def test_one_frame(shape):
    np.save("y.npy", FRAMES.y[0].reshape(shape))
    assert_array_equal(decode(f"y.npy {NOISE}"), expected()[:1])


@pytest.mark.parametrize("noise", ["", "--noise-var auto"])
def test_all_outputs_with_the_noise_learned(noise):
    decode(
        f"y.npy {noise} --out bits.mat --channel-out channel.npy "
        "--channel-var-out channel_var.npy --noise-var-out noise_var.npy"
    )
    assert_array_equal(scipy.io.loadmat("bits.mat")["bits"], FRAMES.bits)
    reception = fastrx.Receiver(LINK).decode(FRAMES.y, None)
    for field in ("llr", "channel", "channel_var", "noise_var"):
        assert_array_equal(np.load(f"{field}.npy"), getattr(reception, field), strict=True)


@pytest.mark.parametrize("name", fastrx.RECEIVERS)
def test_every_receiver(name):
    np.savez("both.npz", y=FRAMES.y, h=FRAMES.h)
    known = "--known-channel both.npz" if name == "perfect-csi" else ""
    llr = decode(f"both.npz {NOISE} --receiver {name} --iterations 2 {known}")
    assert_array_equal(llr, expected(name=name, iterations=2))


def test_the_algorithm():
    np.save("y.npy", FRAMES.y)
    llr = decode(f"y.npy {NOISE} --algorithm fixed-point")
    assert_array_equal(llr, expected(algorithm="fixed-point"))


def test_a_square_array_needs_its_layout(capsys):
    frames = LINK.transmit(16, 300)
    scipy.io.savemat("y.mat", {"y": frames.y.T})
    assert main(["decode", "y.mat", "--out", "bits.npy"]) == 1
    assert "ambiguous" in capsys.readouterr().err
    assert_array_equal(decode(f"y.mat {NOISE} --frames-in columns"), expected(frames=frames))


def test_a_link_from_matlab_files(rng):
    pilots, interleaver = np.arange(5, 300, 30), rng.permutation(LINK.coded_length)
    symbols = 1j ** rng.integers(4, size=10)
    covariance = LINK.channel.covariance()
    scipy.io.savemat("link.mat", {"order": interleaver + 1.0, "R": covariance})
    np.savetxt("pilots.txt", pilots + 1, "%d")
    np.save("symbols.npy", symbols)
    Path("link.toml").write_text("""
        [link]
        index_base = 1
        pilots = "pilots.txt"
        pilot_symbols = "symbols.npy"
        interleaver = { file = "link.mat", variable = "order" }
        [channel]
        covariance = { file = "link.mat", variable = "R" }
    """)
    link = fastrx.Link(LINK.code, LINK.constellation, LINK.channel, pilots, symbols, interleaver)
    frames = link.transmit(20, 5)
    np.save("y.npy", frames.y)
    assert_array_equal(decode("y.npy --noise-var 0.01 --scenario link.toml") < 0, frames.bits)


def test_the_scenarios_only_receiver_with_an_assumed_prior():
    Path("s.toml").write_text('receivers = [{name = "ep-parallel", channel = {max_delay = 5e-6}}]')
    prior = fastrx.ChannelPrior.from_max_delay(5e-6, 300, 15e3)
    llr = decode(f"y.npy {NOISE} --scenario s.toml")
    assert_array_equal(llr, expected(name="ep-parallel", channel=prior))


@pytest.mark.parametrize("shape", [(2, 4200), (2, 14, 300), (14, 300)])
@pytest.mark.parametrize("arrange", [np.asarray, np.transpose])
def test_a_grid(shape, arrange):
    link = fastrx.Link.preset("etu-16qam-grid")
    frames = link.transmit(16, np.prod(shape) // link.size)
    scipy.io.savemat("y.mat", {"y": arrange(frames.y.reshape(shape))})
    assert_array_equal(decode(f"y.mat {NOISE} --preset etu-16qam-grid"), expected(link, frames))


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("arrange", [np.asarray, np.transpose, np.ravel])
def test_two_antennas(count, arrange):
    Path("s.toml").write_text("link = {antennas = 2}")
    link = fastrx.Link(LINK.code, LINK.constellation, LINK.channel, antennas=2)
    frames = link.transmit(16, count)
    np.save("y.npy", np.ascontiguousarray(arrange(frames.y)))
    assert_array_equal(decode(f"y.npy {NOISE} --scenario s.toml"), expected(link, frames))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.npy", "absent.npy: No such file"),
        (".", "regular file"),
        ("cut.raw", "6 frames of 300 with 299 left over; if the file is truncated"),
        ("odd.raw", "truncated or is not raw complex64"),
        ("nan.npy", "frame 5 "),
        ("huge.npy", "frame 0 "),
        ("real.npy", "join I and Q"),
        ("none.npy", "no frames"),
        ("narrow.npy", "expected (frames, 300) in rows or (300, frames) in columns"),
        ("y.npy --frames-in columns", "expected (300, frames) in columns"),
        ("y.npy --receiver perfect-csi", "--known-channel"),
        ("y.npy --known-channel short.npy", "perfect-csi"),
        ("y.npy --receiver perfect-csi --known-channel short.npy", "has 3 frames"),
        ("y.npy --receiver perfect-csi --known-channel y.npy", "'h'"),
        ("y.npy --workers 0", "--workers"),
        ("y.npy --receiver bpmf", "bp-mf"),
        ("y.npy --scenario swept.toml", "2 variants"),
        ("y.npy --llr-out y.npy", "would overwrite"),
        ("y.npy --llr-out bits.npy", "would overwrite"),
        ("y.npy --llr-out llr.xlsx", "ending in .npy"),
        ("y.npy --llr-out absent/llr.npy", "does not exist"),
    ],
)
def test_a_refusal_is_one_line_and_changes_no_file(capsys, arguments, message):
    Path("cut.raw").write_bytes(FRAMES.y.tobytes()[:-8])
    Path("odd.raw").write_bytes(FRAMES.y.tobytes()[:-3])
    np.save("nan.npy", np.where(np.arange(7)[:, None] == 5, np.nan, FRAMES.y))
    np.save("huge.npy", FRAMES.y.astype(complex) * 1e300)
    np.save("real.npy", FRAMES.y.view(np.float32).ravel())
    np.save("none.npy", FRAMES.y[:0])
    np.save("narrow.npy", FRAMES.y[:, :290])
    np.save("short.npy", FRAMES.h[:3])
    Path("swept.toml").write_text("link = {pilots = {sweep = [6, 10]}}")
    Path("bits.npy").write_text("an earlier result")
    before = folder()

    assert main(["decode", *arguments.split(), "--out", "bits.npy"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert folder() == before


def folder():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    "arguments",
    [
        "--out link.mat",
        "--noise-var-out ./link.mat",
        "--out hard.mat",
        "--out soft.mat",
        "--out scenario.dat",
        "--out assumed.npy",  # of a receiver that does not run
        "--out y-again.npy",
        "--out h.npy --receiver perfect-csi --known-channel h.npy",
    ],
)
def test_no_input_is_overwritten(capsys, arguments):
    scipy.io.savemat("link.mat", {"pilots": LINK.pilots})
    np.save("assumed.npy", np.eye(300))
    np.save("h.npy", FRAMES.h)
    Path("scenario.dat").write_text("""
        receivers = ["bp-mf", {name = "ep", channel = {covariance = "assumed.npy"}}]
        link.pilots = {file = "link.mat", variable = "pilots"}
    """)
    Path("hard.mat").hardlink_to("link.mat")
    Path("soft.mat").symlink_to("link.mat")
    Path("y-again.npy").hardlink_to("y.npy")
    before = folder()
    assert main(["decode", "y.npy", "--scenario", "scenario.dat", *arguments.split()]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert folder() == before


@pytest.mark.parametrize(
    ("mishap", "status"),
    [
        ("signal.raise_signal(signal.SIGTERM)", 128 + signal.SIGTERM),
        ("signal.default_int_handler(signal.SIGINT, None)", 130),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))", 1),  # the noise variances fit
    ],
    ids=["SIGTERM", "Ctrl-C", "no room"],
)
def test_a_run_that_is_cut_short_changes_no_file(mishap, status):
    Path("noise.npy").write_text("an earlier result")
    before = folder()
    script = f"""if True:
        import resource, signal, fastrx.cli
        decode = fastrx.Receiver.decode
        fastrx.Receiver.decode = lambda *args, **kwargs: ({mishap}, decode(*args, **kwargs))[1]
        words = "decode y.npy --out bits.mat --noise-var-out noise.npy".split()
        raise SystemExit(fastrx.cli.main(words))
    """
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
    assert folder() == before


@pytest.mark.parametrize("text", ["0", "-10", "nan", "inf", "0,1"])
def test_a_bad_noise_variance(capsys, text):
    with pytest.raises(SystemExit):
        main(["decode", "y.npy", "--noise-var", text, "--out", "bits.npy"])
    assert "variance above 0" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("name", ["rows.raw", "columns.npy"])
def test_memory_does_not_grow_with_the_file(run_python, name):
    def peak_megabytes(repeats):
        y = np.tile(FRAMES.y, (repeats, 1))
        y.tofile(name) if name.endswith("raw") else np.save(name, np.ascontiguousarray(y.T))
        status = run_python(f"""
            from fastrx.cli import main
            assert main("decode {name} {NOISE} --iterations 1 --llr-out llr.npy".split()) == 0
            print(open("/proc/self/status").read())
        """)
        assert_array_equal(np.load("llr.npy", "r")[-7:], expected(iterations=1))
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024

    assert peak_megabytes(3500) - peak_megabytes(1000) < 10  # the files differ by 42 MB
