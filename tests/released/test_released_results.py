"""Released experiments keep their hashes, and released results open, plot, merge and resume."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import released_cases as cases
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from released_cases import DATA

import fastrx

HASHES = json.loads((DATA / "hashes.json").read_text())
POINTS = json.loads((DATA / "points.json").read_text())


def test_links_keep_their_hashes():
    assert {name: cases.hashes_of_link(link) for name, link in cases.links().items()} == (
        HASHES["links"]
    )


def test_receivers_keep_their_hashes():
    assert cases.hashes_of_receivers() == HASHES["receivers"]


@pytest.mark.parametrize("name", HASHES["scenarios"])
def test_scenarios_keep_their_labels_and_hashes(name):
    assert cases.hashes_of_scenario(DATA / "scenarios" / name) == HASHES["scenarios"][name]


@pytest.mark.parametrize("name", POINTS)
def test_stored_results_open_with_the_same_figures(name):
    for point, released in zip(fastrx.load_results(DATA / name), POINTS[name], strict=True):
        for key, value in released.items():
            if np.asarray(value).dtype.kind == "f":
                assert_allclose(getattr(point, key), value, rtol=1e-9, err_msg=key)
            else:
                assert_array_equal(getattr(point, key), value, err_msg=key)


@pytest.mark.parametrize("name", POINTS)
def test_stored_results_plot(name):
    ax = fastrx.plot(fastrx.load_results(DATA / name), Figure().subplots())
    assert {point["label"] for point in POINTS[name]} <= set(ax.get_legend_handles_labels()[1])


def test_stored_shards_merge_into_the_whole_run(tmp_path):
    whole = fastrx.load_results(DATA / "results.csv")
    out = tmp_path / "merged.csv"
    assert fastrx.merge_results([DATA / "shard-0.csv", DATA / "shard-1.csv"], out) == whole
    assert fastrx.load_results(out) == whole


def test_a_finished_run_is_not_repeated(tmp_path):
    out = Path(shutil.copy(DATA / "results.csv", tmp_path))
    assert cases.campaign(out) == fastrx.load_results(DATA / "results.csv")
    assert out.read_bytes() == (DATA / "results.csv").read_bytes()


def test_a_stored_run_resumes_where_it_stopped(tmp_path):
    out = Path(shutil.copy(DATA / "results.csv", tmp_path))
    stored = out.read_text(encoding="utf-8").splitlines()
    points = cases.campaign(out, max_frames=192)
    assert [(p.task, p.frames) for p in points] == [(p["task"], 192) for p in POINTS["results.csv"]]
    assert fastrx.load_results(out) == points
    lines = out.read_text(encoding="utf-8").splitlines()
    assert lines[: len(stored)] == stored
    added = csv.DictReader([lines[0], *lines[len(stored) :]])
    assert min(int(row["first_frame"]) for row in added) == 128


@pytest.mark.parametrize("label", ["restarts", "short tail-biting"])
def test_curves_that_are_now_computed_otherwise_start_afresh(label, tmp_path):
    out = Path(shutil.copy(DATA / "retired.csv", tmp_path))
    receiver = cases.retired_receivers()[label]
    with pytest.warns(UserWarning, match="start from zero"):
        (point,) = fastrx.simulate(receiver.link, {label: receiver}, 2, max_frames=64, out=out)
    assert point.curve not in {stored["curve"] for stored in POINTS["retired.csv"]}


def test_a_line_of_sight_keeps_its_hash_only_with_the_phase_it_had():
    def hash_of(**options):
        channel = {"profile": "TDL-D", "delay_spread": 1e-7, **options}
        scenario = fastrx.load_scenario(channel=channel, receivers="ep", snr_db=0, max_frames=1)
        return scenario.simulate()[0].curve

    assert hash_of(known_phase=True) == "ce622897d276557ff" != hash_of()
