"""`fastrx merge`: join results files."""

import argparse

import fastrx
from fastrx.cli._table import note, print_table
from fastrx.sim.results import load_merged


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "merge",
        help="join the results of a job array",
        description="Join results files, count each frame once, and print the table.",
    )
    parser.add_argument("results", nargs="+", metavar="RESULTS.csv")
    parser.add_argument(
        "-o", "--out", metavar="FILE", help="the new file; without it, only sum and print all rows"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    if args.out is None:
        print_table(fastrx.load_results(args.results))
        # Shards end at different frames, so there are always gaps past the end of a single run.
        merged = load_merged(args.results)
    else:
        merged = fastrx.merge_results(args.results, args.out)
        print_table(merged)
    if gaps := sum(point.missing_frames > 0 for point in merged):
        note(
            f"{gaps} of {len(merged)} points have gaps in their frames; merge all shards, "
            "and if gaps remain, run the scenario without --shard on the merged file"
        )
    return 0
