"""`fastrx decode`: run a receiver on subcarrier values that another program saved."""

import argparse
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import fastrx
from fastrx._files import FrameFile, open_frames, require_not_an_input, write_frames
from fastrx.detector import TRAITS

_VALUES_PER_BATCH = 2**19  # bounds the memory
# Each field of a Reception that can be saved: its flag, and what it holds.
_OUTPUTS = {
    "bits": ("--out", "the decided info bits"),
    "llr": ("--llr-out", "their LLRs, ln P(0)/P(1)"),
    "channel": ("--channel-out", "the channel estimate"),
    "channel_var": ("--channel-var-out", "its variance"),
    "noise_var": ("--noise-var-out", "each frame's noise variance"),
}


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "decode",
        help="decode received frames from a file",
        description="Decode received subcarrier values. The default is bp-mf on the paper's link.",
    )
    add = parser.add_argument_group("input: .npy, .npz, .mat, text or raw complex64").add_argument
    add("file", type=Path, metavar="FILE", help="the received values, after the FFT")
    add("--variable", metavar="NAME", help="in a file of several (y)")
    add("--frames-in", type=str.lower, choices=["rows", "columns"], help="if the shape fits both")
    add("--noise-var", type=_noise_var, metavar="N0", help="of a complex sample, or auto (auto)")
    add("--known-channel", type=Path, metavar="FILE", help="the true gains, for perfect-csi")
    add("--known-channel-variable", metavar="NAME", help="in a file of several (h)")

    group = parser.add_argument_group("link and receiver")
    link = group.add_mutually_exclusive_group()
    link.add_argument("--scenario", metavar="SCENARIO.toml", help="as for fastrx simulate")
    link.add_argument("--preset", metavar="NAME", help="a built-in link (etu-16qam)")
    add = group.add_argument
    add("--receiver", metavar="NAME", help=f"a label, or one of {', '.join(fastrx.RECEIVERS)}")
    add("--iterations", type=int, metavar="N", help="the most for any frame (15)")
    add("--algorithm", metavar="NAME", help="log-map, max-log or fixed-point (log-map)")
    add("--workers", type=int, metavar="N", help="threads (one for each core)")

    add = parser.add_argument_group("output: .npy, .npz, .mat or raw .bin").add_argument
    for field, (flag, content) in _OUTPUTS.items():
        add(flag, dest=f"{field}_path", type=Path, metavar="FILE", help=content)
    parser.set_defaults(run=run)


def _noise_var(text: str) -> float | None:
    if text.lower() == "auto":
        return None
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"expected auto or a variance above 0 such as 0.1 (not in dB), got {text!r}"
    )


def run(args: argparse.Namespace) -> int:
    threads = fastrx.available_cores() if args.workers is None else args.workers
    if threads < 1:
        raise ValueError(f"--workers must be at least 1, got {threads}")
    scenario = _scenario(args)
    (receiver,) = scenario.receivers()
    paths = _output_paths(args, scenario)
    received = open_frames(
        args.file, receiver.link, "y", args.variable, args.frames_in, complex_only=True
    )
    channel = _known_channel(args, receiver, received)
    batch = max(1, _VALUES_PER_BATCH // math.prod(received.frame_shape))

    iterations = 0
    with ExitStack() as stack:
        writers = {
            field: stack.enter_context(write_frames(path, field, received.count))
            for field, path in paths.items()
        }
        for start in range(0, received.count, batch):
            y = received.read(start, start + batch)
            h = channel.read(start, start + batch) if channel else None
            reception = receiver.decode(y, args.noise_var, h, threads)
            iterations += int(reception.iterations.sum())
            for field, writer in writers.items():
                writer.write(getattr(reception, field))

    print(
        f"{receiver.name}: {received.count} x {receiver.link.info_length} bits, "
        f"{iterations / received.count:.1f} iterations a frame"
        f"{', noise variance learned' if args.noise_var is None else ''}"
    )
    return 0


def _output_paths(args: argparse.Namespace, scenario: "fastrx.Scenario") -> dict[str, Path]:
    paths = {field: path for field in _OUTPUTS if (path := getattr(args, f"{field}_path"))}
    if not paths:
        raise ValueError("there is nothing to write; give --out bits.npy")
    taken = [path for path in (args.file, args.known_channel, *scenario.files) if path]
    for path in paths.values():
        require_not_an_input(path, taken)
        taken.append(path)
    return paths


def _scenario(args: argparse.Namespace) -> "fastrx.Scenario":
    """With one receiver: the one asked for; else the file's, if it has just one; else bp-mf."""
    options = {"iterations": args.iterations, "algorithm": args.algorithm}
    overrides: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    if args.preset is not None:
        overrides["link"] = {"preset": args.preset}
    if args.receiver is None and args.scenario is not None:
        listed = fastrx.load_scenario(args.scenario, **overrides)
        if len(listed.receivers()) == 1:
            return listed
    name = args.receiver or "bp-mf"
    scenario = fastrx.load_scenario(args.scenario, receivers=[name], **overrides)
    if (count := len(scenario.receivers())) > 1:
        raise ValueError(
            f"{args.scenario} has {count} variants of {name}; expected one. Remove any sweeps, and "
            f"if it lists {name} several times, label each and give --receiver one label"
        )
    return scenario


def _known_channel(
    args: argparse.Namespace, receiver: "fastrx.Receiver", received: FrameFile
) -> FrameFile | None:
    if TRAITS[receiver.name].needs_channel != (args.known_channel is not None):
        raise ValueError("--known-channel FILE and --receiver perfect-csi go only together")
    if args.known_channel is None:
        return None
    variable = args.known_channel_variable
    if variable is None and args.known_channel.samefile(args.file):
        variable = "h"  # not the file's only variable, which is y
    channel = open_frames(args.known_channel, receiver.link, "h", variable, args.frames_in)
    if channel.count != received.count:
        raise ValueError(
            f"{channel.path} has {channel.count} frames and {received.path} has {received.count}; "
            "expected a channel for each frame"
        )
    return channel
