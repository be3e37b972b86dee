"""Measures the tables of docs/codes.md. The peers are Sionna and IT++."""

import csv
import ctypes
import sys
from functools import partial
from pathlib import Path

import numpy as np
import report
import waterfall
from peers.native import load_harness

import fastrx
from fastrx import LdpcCode, TurboCode
from fastrx._bench import timing
from fastrx._bench.timing import Workload

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
import reference.data
import reference.ldpc
import reference.turbo

ALGORITHMS = ("log-map", "max-log", "fixed-point")
ITERATIONS = 6
TIMED = {
    "LDPC, Z = 384, rate 1/3": (LdpcCode.nr(8448, 25344, 1, ITERATIONS), 32),
    "LDPC, Z = 384, rate 8/9": (LdpcCode.nr(8448, 9504, 1, ITERATIONS), 64),
    "LDPC, Z = 40, rate 1/3": (LdpcCode.nr(400, 1200, 2, ITERATIONS, 40), 512),
    "turbo, K = 6144": (TurboCode.lte(6144, iterations=ITERATIONS), 32),
    "turbo, K = 384": (TurboCode.lte(384, iterations=ITERATIONS), 512),
}


def random_bits(frames, length, seed=0):
    return np.random.default_rng([0, seed]).integers(2, size=(frames, length), dtype=np.uint8)


def through_noise(coded, rate, ebn0_db, seed=0):
    """The LLRs of BPSK."""
    mean = np.float32(4 * rate * 10 ** (ebn0_db / 10))
    noise = np.random.default_rng([1, seed]).standard_normal(coded.shape, np.float32)
    return mean * (1 - 2 * coded.astype(np.float32)) + np.sqrt(2 * mean) * noise


def speed():
    paper = fastrx.Link.preset("etu-16qam").code
    llr = through_noise(paper.encode(random_bits(512, 380)), 1 / 3, 3)
    workloads = [Workload("yardstick", partial(paper.decode, llr, algorithm="max-log"), 512)]
    for name, (code, frames) in TIMED.items():
        rate = code.info_length() / code.coded_length()
        llr = through_noise(
            code.encode(random_bits(frames, code.info_length())), rate, 2 + 2 * rate
        )
        workloads += [
            Workload(f"{name} {a} {soft}", partial(code.decode, llr, a, soft, False), frames)
            for a in ALGORITHMS
            for soft in (False, True)
        ]
        alone = partial(code.decode, llr[0], "fixed-point", False, False)
        workloads.append(Workload(f"{name} alone", alone, 1))
    times = {name: 1e6 * seconds for name, seconds in timing.measure(workloads, 40).items()}
    rows = [
        [
            name,
            *(
                f"{times[f'{name} {a} False']:,.1f} ({times[f'{name} {a} True']:,.1f})"
                for a in ALGORITHMS
            ),
            f"{times[f'{name} alone']:,.0f}",
        ]
        for name in TIMED
    ]
    columns = [*(f"`{a}`" for a in ALGORITHMS), "the last, one frame a call"]
    return (
        report.table(["µs per frame (with extrinsics)", *columns], rows)
        + f"\n\nMeasured on {report.machine()}, where max-log decoding of the paper's code took "
        f"{times['yardstick']:.1f} µs."
    )


def sionna_decoder(code, bits, send):
    import torch
    from sionna.phy.fec import ldpc, turbo

    torch.set_num_threads(1)
    if isinstance(code, LdpcCode):
        encoder = ldpc.LDPC5GEncoder(code.info_length(), code.coded_length())
        decoder = ldpc.LDPC5GDecoder(encoder, "offset-minsum", num_iter=ITERATIONS)
    else:
        encoder = turbo.TurboEncoder(constraint_length=4, terminate=True)
        decoder = turbo.TurboDecoder(encoder, num_iter=ITERATIONS, algorithm="maxlog")
    llr = torch.from_numpy(-send(encoder(torch.from_numpy(np.float32(bits))).numpy()))
    return torch.inference_mode()(lambda: decoder(llr).numpy())


def itpp_decoder(code, bits, send):
    harness = load_harness("itpp_codes.cpp", "itpp", "libitpp-dev")
    harness.itpp_ldpc.restype = harness.itpp_turbo.restype = ctypes.c_void_p
    (frames, length), decided = bits.shape, np.empty_like(bits)
    if isinstance(code, LdpcCode):
        graph, z = (1, 384) if length == 8448 else (2, 40)
        llr = np.pad(send(code.encode(bits)), ((0, 0), (2 * z, 0)))
        matrix = reference.ldpc.lifted(graph, z, (llr.shape[1] - length) // z)
        ones = np.ascontiguousarray(np.transpose(matrix.nonzero()), np.int32)
        handle = harness.itpp_ldpc(*matrix.shape, len(ones), ones.ctypes, ITERATIONS)
        decode = harness.itpp_ldpc_decode
    else:
        handle = harness.itpp_turbo(length, ITERATIONS)
        coded = np.empty((frames, code.coded_length()), np.uint8)
        harness.itpp_turbo_encode(
            ctypes.c_void_p(handle), frames, length, bits.ctypes, coded.ctypes
        )
        llr, decode = send(coded), harness.itpp_turbo_decode

    def run():
        decode(ctypes.c_void_p(handle), frames, llr.shape[1], llr.ctypes, length, decided.ctypes)
        return decided

    return run


def our_decoder(algorithm, code, bits, send):
    llr = send(code.encode(bits))
    return lambda: code.decode(llr, algorithm, False, False).bits


def peers():
    ours = {f"`{a}`": partial(our_decoder, a) for a in ALGORITHMS}
    makers, rows = {"Sionna": sionna_decoder, "IT++": itpp_decoder, **ours}, []
    for name in "LDPC, Z = 384, rate 1/3", "LDPC, Z = 40, rate 1/3", "turbo, K = 384":
        code, frames = TIMED[name]
        bits, send = (
            random_bits(frames, code.info_length()),
            partial(through_noise, rate=1 / 3, ebn0_db=5),
        )
        runs = [Workload(who, make(code, bits, send), frames) for who, make in makers.items()]
        for workload in runs:
            if (wrong := np.mean(workload.run() != bits)) > 1e-3:
                sys.exit(f"{workload.name} has a BER of {wrong:.1e} for {name}")
        rows.append([name, *(f"{1e6 * t:,.0f}" for t in timing.measure(runs, 2).values())])
    return report.table(["µs per frame", *makers], rows)


def error_rate(code, algorithm, ebn0_db, rate, heard=True, errors=400):
    """`heard` masks the coded bits."""
    lost, batches, frames = 0, 0, 2**21 // code.coded_length()
    while lost < errors:
        bits = random_bits(frames, code.info_length(), batches)
        llr = through_noise(code.encode(bits), rate, ebn0_db, batches) * heard
        lost += (code.decode(llr, algorithm, extrinsic=False).bits != bits).any(axis=1).sum()
        batches += 1
    return lost / (batches * frames)


def alternate_parities(length):
    """Sionna's rate 1/2 keeps the two encoders' parities in turn. The tails are all kept here."""
    stream, step = np.divmod(reference.turbo.sent_places(length, 0, 3 * length + 12), length + 4)
    return (stream == 0) | (stream == 1 + step % 2) | (step >= length)


def published():
    with (reference.data.FOLDER / "code_error_rates.csv").open(newline="") as file:
        table = list(csv.DictReader(file))
    cases = [
        ("ldpc_k512_n1024_bp40", LdpcCode.nr(512, 1024, iterations=20), "log-map"),
        ("ldpc_k128_n256_bp20", LdpcCode.nr(128, 256, iterations=10), "log-map"),
        ("ldpc_k4000_n8000_bp20", LdpcCode.nr(4000, 8000, iterations=10), "log-map"),
        ("turbo_k512_r12_logmap8", TurboCode.lte(512, iterations=8), "log-map"),
        ("turbo_k6144_maxlog6_f32", TurboCode.lte(6144), "max-log"),
        ("turbo_k6144_maxlog6_i16", TurboCode.lte(6144), "fixed-point"),
    ]
    rows = []
    for name, code, algorithm in cases:
        curve = [row for row in table if row["curve"] == name and float(row["fer"])]
        levels, rates = ([float(row[key]) for row in curve] for key in ("ebn0_db", "fer"))
        nearest = np.argmin(abs(np.log(np.divide(rates, 0.02))))
        length, first = code.info_length(), curve[0]
        if "r12" in name:  # with six more tail bits at the same energy
            ours = error_rate(code, algorithm, levels[nearest], 0.5, alternate_parities(length))
        else:
            ours = error_rate(code, algorithm, levels[nearest], length / code.coded_length())
        around = slice(nearest - 1, nearest + 2)
        slope = np.polyfit(levels[around], np.log(rates[around]), 1)[0]
        behind = np.log(rates[nearest] / ours) / slope
        theirs = f"{'AFF3CT' if 'aff3ct' in first['source'] else 'Sionna'}, {first['algorithm']}"
        rows.append(
            [
                f"{'LDPC' if 'ldpc' in name else 'turbo'} ({first['N']}, {length})",
                f"{theirs}{', int16' * name.endswith('16')}, {first['iterations']}",
                f"`{algorithm}`, {code.iterations}",
                *(levels[nearest], f"{rates[nearest]:.1e}", f"{ours:.1e}", f"{behind:+.2f}"),
            ]
        )
    header = ["code", "published, iterations", "fastrx", "Eb/N0", "their FER", "ours", "dB behind"]
    return report.table(header, rows)


def approximations():
    cases = {
        "LDPC (1024, 512)": (LdpcCode.nr(512, 1024), 1.1, 0.3),
        "LDPC (1200, 1000)": (LdpcCode.nr(1000, 1200), 2.9, 0.3),
        "LDPC (1500, 300)": (LdpcCode.nr(300, 1500), 0.0, 0.4),
        "turbo (1024, 512)": (TurboCode.lte(512, 1024), 1.2, 0.3),
    }
    qpsk, rates, rows = fastrx.Constellation.qam(4), (1e-2, 1e-4), []
    for name, (code, start, step) in cases.items():
        link = fastrx.Link(code, qpsk, fastrx.ChannelPrior.awgn(code.coded_length() // 2), 0)
        needed = []
        for algorithm in ALGORITHMS:
            receiver = fastrx.Receiver(link, "perfect-csi", 1, algorithm=algorithm)
            points = waterfall.descend(receiver, start, step, min(rates), 40, "ebn0_db")
            needed.append([waterfall.crossing(points, rate, "ebn0_db") for rate in rates])
        exact, *others = np.array(needed)
        cells = [*(f"{x:.2f}" for x in exact), *(f"{x:+.2f}" for x in np.ravel(others - exact))]
        rows.append([name, *(", ".join(cells[i : i + 2]) for i in (0, 2, 4))])
    return report.table(["Eb/N0 for FER 1e-2, 1e-4", *(f"`{a}`" for a in ALGORITHMS)], rows)


if __name__ == "__main__":
    report.main(__doc__, "codes.md", [speed, peers, published, approximations])
