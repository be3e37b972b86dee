"""What is legal but surely not meant gets a warning, and following its advice ends it."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrx
from fastrx import ChannelPrior, Link

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def run_on(small_link, channel):
    link = Link(small_link.code, small_link.constellation, channel, pilots=4)
    return fastrx.simulate(link, "perfect-csi", 6, max_frames=64)[0]


@pytest.mark.parametrize(
    ("scale", "mean", "words"),
    [(4, 0, "6.0 dB higher"), (0.5, 0, "3.0 dB lower"), (1, 1, "3.0 dB higher")],
)
def test_an_snr_on_a_channel_of_another_power(small_link, scale, mean, words):
    covariance = scale * small_link.channel.covariance()
    with pytest.warns(UserWarning, match=f"unit mean power.*{words}") as caught:
        run_on(small_link, ChannelPrior.from_covariance(covariance, mean))
    assert caught[0].filename == __file__
    divisors = [*map(float, re.findall(r"by ([\d.]+)", str(caught[0].message))), 1]
    mended = ChannelPrior.from_covariance(covariance / divisors[0], mean / divisors[1])
    assert np.mean(mended.var + abs(mended.mean) ** 2) == pytest.approx(1, rel=1e-4)
    run_on(small_link, mended)


def test_a_scenario_warns_of_the_power_only_once_it_states_an_snr(small_link):
    scenario = fastrx.load_scenario(channel={"covariance": 4 * np.eye(24)}, max_frames=1, snr_db=0)
    with pytest.warns(UserWarning, match="unit mean power"):
        scenario.simulate()
    for scale in (0.95, 1.05):
        run_on(small_link, ChannelPrior.from_covariance(scale * np.eye(48)))


ORDER = f"interleaver = {[*range(1158)]}"


@pytest.mark.parametrize(
    ("text", "idle", "words"),
    [
        ("[channel]\n@", "doppler = 70", "doppler.*no effect"),
        ("[channel]\n@", "symbol_duration = 1e-4", "symbol_duration.*no effect"),
        ('[[receivers]]\nname = "bp-mf"\n@', "damping = 0.3", r"damping of receiver 1 \(bp-mf\)"),
        ('receivers = "bp-mf, bp-em"\n@', "damping = 0.3", "only ep and ep-parallel"),
        ('[[receivers]]\nname = "perfect-csi"\n@', "channel.max_delay = 5e-6", "true channel"),
        ('receivers = {name = "ep", learn_noise = false}\n@', "learn_noise = true", "their own"),
        ("iterations = 1\n@", "early_stop = false", "early_stop has no effect"),
        ("snr_db = 5\n@", "target_ber = 1e-3", "single SNR"),
        ("[link]\npilots = 6\n@", "index_base = 1", r"index_base in \[link\]"),
        ("[link]\npilots = 0\n@", "pilot_symbols = [1]", "no pilots"),
        (f"[link]\n{ORDER}\npilot_symbols = [1]\n@", "seed = 4", "left to draw"),
    ],
    ids=lambda value: value[:20],
)
def test_a_setting_without_effect_says_so(load, text, idle, words):
    with pytest.warns(UserWarning, match=words) as caught:
        load(text.replace("@", idle))
    assert len(caught) == 1
    load(text.replace("@", ""))


@pytest.mark.parametrize(
    "text",
    [
        'receivers = ["bp-mf", "ep"]\ndamping = 0.3',
        'receivers = ["bp-mf", {name = "ep", iterations = 3}]\niterations = 5',
        "link = {index_base = 1, pilots.sweep = [6, [1, 100, 300]]}",
        'receivers = "ep"\nchannel.symbols = 2\nchannel.doppler.sweep = [0, 5]\nlink.pilots = 9',
        'receivers = "ep"\ncode.termination.sweep = ["truncated", "open"]',
        'receivers = {name = "ep", channel.max_delay.sweep = [4e-6, 5e-6]}',
    ],
)
def test_a_setting_that_some_curve_reads_is_no_mistake(load, text):
    assert len(load(text).receivers()) > 1


@pytest.mark.parametrize(
    "text",
    [
        "channel.doppler.sweep = [0, 70]",
        "damping.sweep = [0.3, 0.5]",
        "channel = {max_delay = 0, spacing.sweep = [15e3, 30e3]}",
    ],
)
def test_a_sweep_that_changes_nothing_says_so(load, text):
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = load(text, receivers="bp-mf", snr_db=8, max_frames=30)
    assert sum("will give identical counts" in str(warning.message) for warning in caught) == 1
    a, b = scenario.simulate()
    assert a.bit_errors_by_iteration == b.bit_errors_by_iteration


@given(st.integers(-30, 30), st.sampled_from([-5, -2, -1, 1, 2, 5]), st.integers(2, 20))
def test_matlabs_order_is_never_misread_in_silence(start, step, steps):
    meant = tuple(range(start, start + (steps + 1) * step, step))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            levels = fastrx.load_scenario(snr_db=f"{start}:{step}:{meant[-1]}").levels_db
            said = "".join(str(warning.message) for warning in caught)
        except ValueError as error:
            levels, said = None, str(error)
    if levels != meant and not (levels and len(levels) > len(meant) and levels[-1] == step):
        advice = re.search(r'(?:write|as in) "(.*?)"', said)[1]
        with warnings.catch_warnings(action="ignore"):
            assert fastrx.load_scenario(snr_db=advice).levels_db == meant


@pytest.mark.parametrize("grid", ["-10:2:10", "5:5:20", "20:-2:-10", "-10:3:2"])
def test_matlabs_order_gets_a_warning_that_spells_out_ours(load, grid):
    with pytest.warns(UserWarning, match="start:stop:step"):
        load(f'ebn0_db = "{grid}"')


@pytest.mark.parametrize("grid", ["-10:10:2", "0:16:2", "-4:2:1", "-4:0:4", "0:15:2", "16:0:-2"])
def test_our_order_gets_none(load, grid):
    assert load(f'snr_db = "{grid}"').levels_db[0] == int(grid.split(":")[0])


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ("snr_db = 0:16:2", '"0:16:2"', 'snr_db = "0:16:2"'),
        ('snr_db = "0:2:16"', 'as in "0:16:2"', 'snr_db = "0:16:2"'),
        (
            "code.generators = [0133, 0171]",
            '133, "133" or 0o133',
            'code.generators = [0o133, "171"]',
        ),
        ("code.generators = 133", "[133, 171]", "code.generators = [133, 171]"),
        ("code.generators = []", 'type = "uncoded"', 'code.type = "uncoded"'),
        ('code = {type = "uncoded", feedback = 7}', "remove it", 'code = {type = "uncoded"}'),
        ('link.constellation = "8"', '"8-PSK"', 'link.constellation = "8-PSK"'),
        (f"link.pilots = {[1, 0] * 150}", "pilot_mask", f"link.pilot_mask = {[1, 0] * 150}"),
        ("channel.symbols = 2", "needs pilots", "channel.symbols = 2\nlink.pilots = 20"),
        ("channel.delays = [0]", "needs powers_db", "channel = {delays = [0], powers_db = [0]}"),
        ('channel = {profile = "awgn", doppler = 5}', "remove it", 'channel.profile = "awgn"'),
        ("sweep.pilots = [6, 10]", "{sweep = [6, 10]}", "link.pilots = {sweep = [6, 10]}"),
        ('receivers = ["ep", "ep"]', "list each once", 'receivers = ["ep"]'),
        ('receivers = {label = "x"}', "needs a name", 'receivers = {label = "x", name = "ep"}'),
        (r'receivers = {name = "ep", label = "a\tb"}', r"remove '\t'", 'receivers.name = "ep"'),
    ],
    ids=lambda value: value[:20],
)
def test_the_advice_of_an_error_works(load, wrong, advice, right):
    with pytest.raises((ValueError, TypeError), match=re.escape(advice)):
        load(wrong)
    assert load(right, snr_db=0, max_frames=1).simulate()[0].frames == 1


def test_text_in_a_legacy_code_page_loads_once_saved_as_utf_8(load):
    text = 'receivers = {name = "ep", label = "5 µs"}\nsnr_db = 0\nmax_frames = 1'
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        load(text, "cp1252")
    assert load(text).simulate()[0].label == "5 µs"
