"""What is drawn is what was measured."""

import io

import numpy as np
import pytest

import fastrx

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture(scope="module")
def points(small_link):
    return fastrx.simulate(small_link, ["bp-mf", "perfect-csi"], [0, 8, 60], max_frames=500)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(("y", "x"), [("ber", "snr"), ("fer", "ebn0"), ("mse", "snr")])
def test_values_and_intervals(points, y, x):
    ax = fastrx.plot(points[:2], Figure().subplots(), y=y, x=x)
    at = [getattr(point, f"{x}_db") for point in points[:2]]
    np.testing.assert_array_equal(ax.lines[0].get_data(), [at, [getattr(p, y) for p in points[:2]]])
    bars = np.array(ax.collections[0].get_segments())[..., 1]
    np.testing.assert_array_equal(bars, [getattr(point, f"{y}_interval") for point in points[:2]])
    assert ax.get_yscale() == "log"


def test_against_iteration_the_nearest_snr_is_shown(points):
    ax = fastrx.plot(points, Figure().subplots(), x="iteration")
    np.testing.assert_array_equal(
        ax.lines[0].get_data(), [range(1, 16), points[1].ber_by_iteration]
    )
    assert "= 8 dB" in ax.get_title()


def test_a_point_without_errors_is_a_bound_off_the_line(points):
    ax = fastrx.plot(points[:3], Figure().subplots())
    line, bound, _ = ax.lines
    assert np.isnan(line.get_ydata()[2])
    assert bound.get_xydata().tolist() == [[60, points[2].ber_interval[1]]]
    assert legend(ax) == ["bp-mf", "no errors: upper bound"]


def test_perfect_csi_has_no_mse_curve(points):
    assert legend(fastrx.plot(points, Figure().subplots(), y="mse")) == ["bp-mf"]


def test_curves_differ_without_colour_and_scenarios_stay_apart(small_link):
    runs = [fastrx.simulate(small_link, "ep", 0, max_frames=9, seed=seed) for seed in range(7)]
    ax = fastrx.plot([point for run in runs for point in run], Figure().subplots())
    assert len(set(legend(ax))) == len({line.get_marker() for line in ax.lines}) == 7


def test_labels_stay_text(small_link):
    label = r"_from $5 to $\nonsense"
    ax = fastrx.plot(fastrx.simulate(small_link, {label: "ep"}, 0), Figure().subplots())
    svg = io.StringIO()
    with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert f"{label}</text>" in svg.getvalue()


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xm")]
)
def test_the_plot_command(small_scenario, command, suffix, magic):
    command("simulate", small_scenario, "--max-frames", 100, "--out", "r.csv")
    assert command("plot", "r.csv", "--y", "FER", "--out", f"r.{suffix}")[0] == 0
    assert small_scenario.with_name(f"r.{suffix}").read_bytes().startswith(magic)


def test_simulate_draws_both_panels(small_scenario, command):
    assert command("simulate", "--max-frames", 20, "--snr", "10,13", "--plot", "ber.svg")[0] == 0
    svg = small_scenario.with_name("ber.svg").read_text()
    assert "Iteration" in svg
    assert "= 13 dB" in svg
    assert all(name in svg for name in fastrx.RECEIVERS)


def test_a_bad_plot_name_is_refused_before_the_run(small_scenario, command):
    for name in ("ber.txt", "nowhere/ber.png"):
        status, table, errors = command("simulate", small_scenario, "--plot", name)
        assert (status, table) == (1, "")
        assert name in errors


def test_an_snr_is_for_a_plot_against_iteration(small_scenario, command):
    command("simulate", small_scenario, "--max-frames", 9, "--out", "r.csv")
    assert "--snr has no effect" in command("plot", "r.csv", "--snr", 4, "-o", "r.svg")[2]
    assert command("plot", "r.csv", "--snr", 4, "-o", "r.svg", "--x", "iteration")[2] == ""
    assert "= 4 dB" in small_scenario.with_name("r.svg").read_text()
