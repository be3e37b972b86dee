"""Times fastrx and its peers in one run, on the same inputs, after checking that they agree.

python bench/compare.py [--write]
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import report
from peers import with_itpp, with_komm, with_numpy, with_sionna
from threadpoolctl import threadpool_limits

import fastrx
from fastrx._bench import timing, workloads
from fastrx._bench.timing import Workload

PEERS = (with_itpp, with_komm, with_sionna, with_numpy)


def expected(inputs):
    link, noise_var = inputs.link, inputs.frames.noise_var
    return {
        "BCJR, log-MAP": link.code.decode(inputs.llr).llr,
        "BCJR, max-log": link.code.decode(inputs.llr, algorithm="max-log").llr,
        "16-QAM demapping": link.constellation.demap(
            inputs.y, noise_var, inputs.h, 0, inputs.prior
        ),
        "channel update": link.channel.update(inputs.observed, inputs.variance).extrinsic_mean,
    }


def difference(contender, ours):
    """The largest one among the values for which fastrx promises accuracy."""
    count = contender.batches[1]
    error = np.abs(contender.run(count) - ours[:count])[np.abs(ours[:count]) <= 30].max()
    if not error <= contender.tolerance:
        sys.exit(f"{contender.peer} and fastrx differ by {error:.3g} in {contender.task}")
    return error


def at_best_batch(contender):
    name = f"{contender.task}: {contender.peer}"
    trials = [Workload(str(n), partial(contender.run, n), n) for n in contender.batches]
    seconds = timing.measure(trials, rounds=0)
    return min(trials, key=lambda trial: seconds[trial.name])._replace(name=name)


def importing(module):
    command = [sys.executable, "-c", f"import {module}"]
    run = partial(subprocess.run, command, check=True, cwd=tempfile.gettempdir())
    return Workload(f"import {module}", run, 1)


def floors_table(names, seconds):
    rows = [[n, f"{1e6 * seconds[n]:.2f}", f"{seconds[n] / seconds['floor']:.2f}"] for n in names]
    return report.table(["per frame", "µs", "floors"], rows)


def peers_table(entries, seconds):
    rows = []
    for contender, workload, error in entries:
        ratio = seconds[workload.name] / seconds[contender.task]
        time = f"{1e6 * seconds[workload.name]:,.1f}"
        rows.append([workload.name, workload.units, time, f"{ratio:,.1f}×", f"{error:.0e}"])
    header = ["per frame", "best batch", "µs", "fastrx is faster by", "largest difference"]
    return report.table(header, rows)


def draw(entries, seconds):
    figure = report.figure(7, 4.4)
    axes = figure.add_subplot()
    row, ticks = 0, {}
    for task in dict.fromkeys(sorted(contender.task for contender, _, _ in entries)):
        rivals = [(c.peer, seconds[w.name]) for c, w, _ in entries if c.task == task]
        for peer, time in [("fastrx", seconds[task]), *sorted(rivals, key=lambda rival: rival[1])]:
            bar = axes.barh(row, 1e6 * time, color="#1f5fa8" if peer == "fastrx" else "0.7")
            axes.bar_label(bar, [f"{1e6 * time:,.1f} µs"], padding=3, fontsize=8)
            ticks[row] = f"{task}: {peer}"
            row += 1
        row += 0.6
    axes.set(xscale="log", xlabel="time per frame on one core (µs)")
    axes.set_yticks(list(ticks), list(ticks.values()), fontsize=9)
    axes.set_xlim(0.3, 8 * axes.get_xlim()[1])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()

    link = fastrx.Link.preset("etu-16qam")
    inputs = workloads.Inputs(link)
    ours = expected(inputs)
    contenders, notes = [], []
    for module in PEERS:
        try:
            contenders += module.contenders(inputs)
        except ImportError as error:
            notes.append(f"{module.NAME} is missing: {error}.")
    threadpool_limits(1)
    contenders.sort(key=lambda contender: list(ours).index(contender.task))
    entries = [(c, at_best_batch(c), difference(c, ours[c.task])) for c in contenders]

    headline = workloads.headline()
    others = [importing("numpy"), importing("fastrx")]
    rivals = [workload for _, workload, _ in entries]
    seconds = timing.measure([timing.floor(), *headline, *rivals, *others], args.rounds)

    start_up = seconds["import fastrx"] / seconds["import numpy"]
    parts = [
        f"Measured on {report.machine()}. A floor was {1e6 * seconds['floor']:.2f} µs.",
        floors_table([workload.name for workload in headline], seconds),
        peers_table(entries, seconds),
        *notes,
        f"`import fastrx` takes {start_up:.2f}× the time of `import numpy`.",
    ]
    result = report.Illustrated("\n\n".join(parts), draw(entries, seconds), "peers.png")
    report.publish("performance.md", "compare", result, args.write)


if __name__ == "__main__":
    main()
