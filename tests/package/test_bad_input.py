"""Bad input gets an error that names its cause, and oversized input gets it before any work."""

import tracemalloc

import numpy as np
import pytest
from checks import small_link
from numpy import inf, nan, ones

from fastrx import ChannelPrior, Constellation, ConvCode, Detector, Link, Receiver

link = small_link()
code, qam, prior = link.code, link.constellation, link.channel
receiver = Receiver(link)
y = ones((5, 61), complex)


def spoiled(array, value=nan):
    """A copy with one bad value, in frame 3."""
    array = np.array(array, np.result_type(array, float))
    array[3, 7] = value
    return array


def cases(*rows):
    return pytest.mark.parametrize(("message", "call"), rows, ids=[row[0] for row in rows])


@cases(
    ("generators", lambda: ConvCode(())),
    ("generators", lambda: ConvCode((0, 0o7))),
    ("feedback", lambda: ConvCode((0o5, 0o7), feedback=-0o7)),
    ("octal", lambda: ConvCode(("139", "171"))),
    ("constraint length", lambda: ConvCode((1, 1))),
    ("feedback", lambda: ConvCode((0o13, 0o15), feedback=0o3)),
    ("termination.*tail-biting", lambda: ConvCode((5, 7), termination="tailbiting")),
    ("puncture", lambda: ConvCode((5, 7), puncture=[[1, 0]])),
    ("puncture", lambda: ConvCode((5, 7), puncture=[[1, 0], [1]])),
    ("puncture", lambda: ConvCode((5, 7), puncture=[[1, 2], [1, 0]])),
    ("puncture", lambda: ConvCode((5, 7), puncture=[[0, 0], [0, 0]])),
    ("bits", lambda: code.encode([0, 1, 2])),
    ("bits", lambda: code.encode([1, -1])),
    ("bits", lambda: code.encode([0, 256])),
    ("bits", lambda: code.encode([0.5, 1])),
    ("bits", lambda: code.encode([nan, 1])),
    ("bits", lambda: code.encode(1)),
    ("capacity", lambda: code.info_length(-1)),
    ("info_length", lambda: code.coded_length(-1)),
    ("llr", lambda: code.decode(ones(9))),
    ("llr", lambda: code.decode([])),
    ("llr", lambda: code.decode(1.0)),
    ("llr.*frame 3", lambda: code.decode(spoiled(ones((5, 60))))),
    ("llr.*frame 3", lambda: code.decode(spoiled(ones((50, 60))), algorithm="max-log")),
    ("prior.*frame 3", lambda: code.decode(ones((5, 60)), spoiled(ones((5, 17))))),
    ("prior", lambda: code.decode(ones(60), ones(20))),
    ("algorithm.*max-log", lambda: code.decode(ones(60), algorithm="maxlog")),
)
def test_codes(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@cases(
    ("power of two", lambda: Constellation([1, -1, 1j])),
    ("points", lambda: Constellation([1])),
    ("points", lambda: Constellation([1, nan])),
    ("points", lambda: Constellation(ones((2, 2)))),
    ("32", lambda: Constellation.qam(32)),
    ("6", lambda: Constellation.psk(6)),
    ("bits", lambda: qam.map([0, 1, 1])),
    ("bits", lambda: qam.map([0, 1, 1, 3])),
    ("noise_var", lambda: qam.demap(y, 0)),
    ("noise_var", lambda: qam.demap(y, -1)),
    ("noise_var", lambda: qam.demap(y, nan)),
    ("noise_var", lambda: qam.demap(y, spoiled(y.real, 0))),
    ("noise_var", lambda: qam.demap(y, ones(5))),
    ("h_var", lambda: qam.demap(y, 1, h_var=-1)),
    ("y.*frame 3", lambda: qam.demap(spoiled(y), 1)),
    ("y.*frame 3", lambda: qam.demap(spoiled(y, inf), 1)),
    ("h.*frame 3", lambda: qam.demap(y, 1, spoiled(y))),
    ("prior.*frame 3", lambda: qam.demap(y, 1, prior=spoiled(ones((5, 244))))),
    ("prior", lambda: qam.demap(y, 1, prior=ones(61))),
)
def test_constellations(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@cases(
    ("ETU", lambda: ChannelPrior.from_profile("ETV")),
    ("delay_spread", lambda: ChannelPrior.from_profile("TDL-A")),
    ("delay_spread", lambda: ChannelPrior.from_profile("ETU", delay_spread=1e-7)),
    ("seconds", lambda: ChannelPrior.from_profile("TDL-A", delay_spread=300)),
    ("seconds", lambda: ChannelPrior.from_taps([0, 50, 120], [0, -1, -2], 300, 15e3)),
    ("seconds", lambda: ChannelPrior.from_max_delay(5, 300, 15e3)),
    ("subcarriers", lambda: ChannelPrior.from_profile("ETU", 0)),
    ("spacing", lambda: ChannelPrior.from_profile("ETU", 300, 0)),
    ("symbols", lambda: ChannelPrior.from_profile("ETU", symbols=0)),
    ("doppler", lambda: ChannelPrior.from_profile("ETU", symbols=2, doppler=nan)),
    ("symbol_duration", lambda: ChannelPrior.from_profile("ETU", symbols=2, symbol_duration=-1)),
    ("powers_db", lambda: ChannelPrior.from_taps([0, 1e-6], [0], 300, 15e3)),
    ("powers_db", lambda: ChannelPrior.from_taps([0, 1e-6], [0, nan], 300, 15e3)),
    ("delays", lambda: ChannelPrior.from_taps([], [], 300, 15e3)),
    ("Hermitian", lambda: ChannelPrior.from_covariance([[1, 0.5j], [0.5j, 1]])),
    ("Hermitian", lambda: ChannelPrior.from_covariance([[1e-12, 5e-13], [0, 1e-12]])),
    ("negative", lambda: ChannelPrior.from_covariance([[1, 1.1], [1.1, 1]])),
    ("negative", lambda: ChannelPrior.from_covariance([[0, 1], [1, 0]])),
    ("negative", lambda: ChannelPrior.from_covariance(np.diag([1e-12, -1e-13]))),
    ("cov", lambda: ChannelPrior.from_covariance(ones((2, 3)))),
    ("cov", lambda: ChannelPrior.from_covariance([[1, nan], [nan, 1]])),
    ("mean", lambda: ChannelPrior.from_covariance(np.eye(3), ones(2))),
    ("observed.*61", lambda: prior.update(ones(60), 1)),
    ("observed.*frame 3", lambda: prior.update(spoiled(y), 1)),
    ("variance", lambda: prior.update(y, 0)),
    ("variance", lambda: prior.update(y, -1)),
    ("variance.*frame 3", lambda: prior.update(y, spoiled(y.real))),
)
def test_channels(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@cases(
    ("etu-16qam", lambda: Link.preset("etu16qam")),
    ("energy", lambda: small_link(constellation=Constellation([3, -3]))),
    ("pilots", lambda: small_link(pilots=-1)),
    ("pilots", lambda: small_link(pilots=62)),
    ("pilots", lambda: small_link(pilots=[0, 61])),
    ("pilots", lambda: small_link(pilots=[4, 4])),
    ("pilots", lambda: small_link(pilots=[0.5, 7.5])),
    ("pilots", lambda: small_link(pilots=ones(60, bool))),
    ("capacity|room|fit", lambda: small_link(pilots=59)),
    ("pilot_symbols", lambda: small_link(pilot_symbols=ones(6))),
    ("pilot_symbols", lambda: small_link(pilots=2, pilot_symbols=[1, nan])),
    ("interleaver.*216", lambda: small_link(interleaver=np.arange(215))),
    ("interleaver", lambda: small_link(interleaver=np.arange(1, 217))),
    ("interleaver", lambda: small_link(interleaver=np.zeros(216, int))),
    ("antennas", lambda: small_link(antennas=0)),
    ("seed", lambda: small_link(seed=-1)),
    ("bits.*69", lambda: link.modulate(ones(68, int))),
    ("snr_db", lambda: link.transmit(nan, 1)),
    ("snr_db", lambda: link.transmit(201, 1)),
    ("count", lambda: link.transmit(10, -1)),
    ("seed", lambda: link.transmit(10, 1, seed=2**64)),
    ("start|count", lambda: link.transmit(10, 2, start=2**64 - 1)),
)
def test_links(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@cases(
    ("bp-mf", lambda: Receiver(link, "bpmf")),
    ("bp-mf", lambda: Detector(link, "bpmf")),
    ("bp-ga.* 0", lambda: Receiver(small_link(constellation=Constellation([0, 1 + 1j])), "bp-ga")),
    ("iterations", lambda: Receiver(link, iterations=0)),
    ("algorithm", lambda: Receiver(link, algorithm="viterbi")),
    ("damping", lambda: Receiver(link, damping=1.5)),
    ("damping", lambda: Receiver(link, damping=nan)),
    ("channel.*61", lambda: Receiver(link, channel=ChannelPrior.rayleigh(60))),
    ("y.*61", lambda: receiver.decode(y.T, 1)),
    ("y.*frame 3", lambda: receiver.decode(spoiled(y), 1)),
    ("y.*frame 3", lambda: receiver.decode(spoiled(y, inf), None)),
    ("y.*frame 3", lambda: receiver.decode(spoiled(y, 1e300), 1)),
    ("y.*frame 2003", lambda: receiver.decode(np.r_[ones((2000, 61)), spoiled(y)], 1, threads=2)),
    ("y.*2, 61", lambda: Receiver(small_link(antennas=2)).decode(y, 1)),
    ("noise_var", lambda: receiver.decode(y, 0)),
    ("noise_var", lambda: receiver.decode(y, inf)),
    ("noise_var", lambda: receiver.decode(y, [1, 1, 1, nan, 1])),
    ("noise_var", lambda: receiver.decode(y, ones(4))),
    ("threads", lambda: receiver.decode(y, 1, threads=0)),
    (r"\bh\b", lambda: Receiver(link, "perfect-csi").decode(y, 1)),
    (r"\bh\b", lambda: Receiver(link, "perfect-csi").decode(y, 1, y[:4])),
    ("h.*frame 3", lambda: Receiver(link, "perfect-csi").decode(y, 1, spoiled(y))),
    ("y.*frame 3", lambda: next(receiver.iterate(spoiled(y), 1))),
    ("prior.*216", lambda: Detector(link).start(y, 1).step(ones((5, 215)))),
    ("prior.*frame 3", lambda: Detector(link).start(y, 1).step(spoiled(ones((5, 216))))),
)
def test_receivers(message, call):
    with pytest.raises(ValueError, match=message):
        call()


@cases(
    ("llr.*hard", lambda: code.decode(ones(60, bool))),
    ("llr.*hard", lambda: code.decode(ones(60, np.uint8))),
    ("prior.*hard", lambda: code.decode(ones(60), ones(17, np.uint8))),
    ("prior.*hard", lambda: qam.demap([1], 1, prior=ones(4, bool))),
    ("llr", lambda: code.decode(ones(60, complex))),
    ("llr", lambda: code.decode(["1"] * 60)),
    ("llr", lambda: code.decode(None)),
    ("generators", lambda: ConvCode((5.0, 7.0))),
    ("generators", lambda: ConvCode(0o133)),
    ("generators", lambda: ConvCode("133")),
    ("termination", lambda: ConvCode((5, 7), termination=True)),
    ("noise_var", lambda: qam.demap(y, 1j)),
    ("subcarriers", lambda: ChannelPrior.from_profile("ETU", 300.5)),
    ("code", lambda: Link((5, 7), qam, prior)),
    ("constellation", lambda: Link(code, 16, prior)),
    ("channel", lambda: Link(code, qam, "ETU")),
    ("snr_db", lambda: link.transmit("10", 1)),
    ("count", lambda: link.transmit(10, 2.5)),
    ("link", lambda: Receiver("etu-16qam")),
    ("iterations", lambda: Receiver(link, iterations=True)),
    ("early_stop", lambda: Receiver(link, early_stop="no")),
    ("channel", lambda: Receiver(link, channel="ETU")),
    ("y", lambda: receiver.decode(link.transmit(10, 1), 1)),
)
def test_wrong_types(message, call):
    with pytest.raises(TypeError, match=message):
        call()


@cases(
    ("12", lambda: ConvCode((0o10001, 0o17777))),
    ("12", lambda: ConvCode((2**200 + 1, 0o7))),
    ("12", lambda: ConvCode((0o5, 0o7), feedback=2**40 + 1)),
    ("8", lambda: ConvCode((0o7,) * 9)),
    ("4,?096", lambda: Constellation(np.arange(8192))),
    ("1,?024|4,?096", lambda: Constellation.qam(4**20)),
    ("4,?096", lambda: Constellation.psk(2**40)),
    ("65,?536", lambda: ChannelPrior.awgn(65537)),
    ("65,?536", lambda: ChannelPrior.rayleigh(10**12)),
    ("65,?536", lambda: ChannelPrior.from_profile("ETU", 65537)),
    ("65,?536", lambda: ChannelPrior.from_profile("ETU", 300, symbols=219, doppler=300)),
    ("65,?536", lambda: ChannelPrior.from_max_delay(5e-6, 10**9, 15e3)),
    ("4,?096", lambda: ChannelPrior.from_covariance(np.broadcast_to(1.0, (4097, 4097)))),
    ("4,?096", lambda: ChannelPrior.awgn(4097).covariance()),
    ("antennas.*8", lambda: small_link(antennas=9)),
    ("pilots", lambda: small_link(pilots=10**12)),
)
def test_limits_are_refused_before_any_work(message, call):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1e6


def test_the_limits_themselves_are_allowed():
    assert ConvCode((0o7777,) * 8).states == 2048
    assert ChannelPrior.rayleigh(65536).update(ones(65536), 1).var[-1] == 0.5
    assert ChannelPrior.from_profile("ETU", 4096, symbols=16, doppler=70).size == 65536


def test_names_are_read_in_any_letter_case():
    assert Receiver(link, "BP-MF", algorithm="Max-Log").name == "bp-mf"
    assert ChannelPrior.from_profile("etu").rank == 9
