"""Makes the files of tests/data that are this project's own, from the float64 reference alone."""

import argparse
import csv
from itertools import islice
from pathlib import Path

import numpy as np

from . import channel, data, modem, receiver
from .bits import extrinsics
from .code import Code

RECEIVERS = ("perfect-csi", "pilot-only", "bp-ga", "ep", "ep-parallel", "bp-mf", "bp-em")
INPUTS = ("bits", "y", "h", "noise_var", "pilots", "pilot_symbols", "interleaver")
ITERATIONS = 15
SURE = 6  # the |LLR| that every bit must exceed for an early stop

CODE, POINTS, PRIOR = Code((0o133, 0o171, 0o165)), modem.qam(16), channel.from_profile("ETU")


def receiver_vectors(names=RECEIVERS):
    """Three iterations of each receiver on the stored frames."""
    stored = data.vectors("receivers")
    vectors = {key: stored[key] for key in INPUTS}
    link = receiver.Link(CODE, POINTS, PRIOR, *(stored[key] for key in INPUTS[4:]))
    for name in names:
        frames = zip(stored["y"], stored["noise_var"], stored["h"], strict=True)
        runs = [islice(receiver.receive(link, name, *frame), 3) for frame in frames]
        steps = list(zip(*runs, strict=True))
        vectors[f"{name}__llr"] = np.array([[s.llr for s in step] for step in steps], "f4")
        vectors[f"{name}__channel"] = np.array(
            [[s.channel[0] for s in step] for step in steps], "c8"
        )
    return vectors


def draw_frame(rng, pilots, noise_var):
    """A new link, and the bits, x, h and y of one frame on it."""

    def gaussian(size):
        return rng.normal(0, np.sqrt(0.5), (size, 2)) @ [1, 1j]

    bits = rng.integers(0, 2, CODE.info_length(4 * (300 - pilots)))
    positions = np.linspace(0, 299, pilots).round().astype(int)
    layout = rng.choice(modem.qam(4), pilots), rng.permutation(CODE.coded_length(len(bits)))
    link = receiver.Link(CODE, POINTS, PRIOR, positions, *layout)
    etu = data.PROFILES["ETU"]
    taps = channel.tap_responses(np.multiply(etu["delays"], 1e-9), etu["powers_db"], 300, 15e3)
    x, h = link.modulate(bits), taps @ gaussian(taps.shape[1])
    return link, bits, x, h, h * x + np.sqrt(noise_var) * gaussian(300)


def known_data(link, x, y, noise_var):
    """Yield the LLRs of each iteration, with a channel estimated from every other true symbol."""
    estimate, _ = channel.update(PRIOR, abs(x) ** 2 / noise_var, y * x.conj() / noise_var)
    _, _, mean, var = estimate
    likelihood = modem.bp_likelihood(POINTS, y, noise_var, mean, var)[link.data]
    extrinsic = np.zeros(len(link.interleaver))
    while True:
        prior = link.to_slots(extrinsic, np.inf)
        detected = extrinsics(likelihood, prior, modem.labels(POINTS), "log-map")
        decoded = CODE.decode(link.from_slots(detected))
        extrinsic = decoded.extrinsic
        yield decoded.llr


def score(llrs, bits):
    """The BER after each iteration, and the iteration at which an early stop ends the frame."""
    ber, stop, previous = np.zeros(ITERATIONS), ITERATIONS, None
    for done, llr in enumerate(islice(llrs, ITERATIONS), start=1):
        ber[done - 1] = np.mean((llr < 0) != bits)
        if np.array_equal(llr < 0, previous) and abs(llr).min() > SURE:
            stop = min(stop, done)
        previous = llr < 0
        if done >= max(3, stop) and not ber[done - 3 : done].any():
            break  # right three times over: it counts as right from here on
    return ber, stop


def error_rate_row(name, pilots, snr_db, frames, seed=0):
    """One row of error_rates.csv. All receivers of a point see the same frames."""
    rng, noise_var = np.random.default_rng([seed, pilots, snr_db]), 10 ** (-snr_db / 10)
    scores = []
    for _ in range(frames):
        link, bits, x, h, y = draw_frame(rng, pilots, noise_var)
        if name == "known-data":
            llrs = known_data(link, x, y, noise_var)
        else:
            llrs = (step.llr for step in receiver.receive(link, name, y, noise_var, h))
        scores.append(score(llrs, bits))
    ber, stops = map(np.array, zip(*scores, strict=True))
    return {
        "frames": frames,
        "fer": np.mean(ber[:, -1] > 0),
        "ber": ber[:, -1].mean(),
        "ber_std_error": ber[:, -1].std() / np.sqrt(frames),
        **{f"ber_iteration_{i}": ber[:, i - 1].mean() for i in (1, 2, 3, 5, 10)},
        "ber_early_stop": ber[np.arange(frames), stops - 1].mean(),
        "iterations_early_stop": stops.mean(),
    }


def write_error_rates(path, frames, snr_db):
    table = data.error_rates()
    with path.open("w", newline="", buffering=1) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["pilots", "snr_db", "receiver", *next(iter(table.values()))])
        for (name, pilots, level), stored in table.items():
            if snr_db in (None, level):
                row = error_rate_row(name, pilots, level, frames or int(stored["frames"]))
                writer.writerow([pilots, level, name, *(f"{value:.6g}" for value in row.values())])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a .npz for the vectors, a .csv for the error rates")
    parser.add_argument("--frames", type=int, help="for each row (as many as are stored)")
    parser.add_argument("--snr", type=int, help="only the rows at this Es/N0")
    args = parser.parse_args()
    if args.out.suffix == ".npz":
        np.savez_compressed(args.out, **receiver_vectors())
    else:
        write_error_rates(args.out, args.frames, args.snr)


if __name__ == "__main__":
    main()
