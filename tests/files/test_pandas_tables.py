"""Tables as pandas saves them read as the values that went in, or say what is in doubt."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fastrx
from fastrx._files import read_array
from fastrx.cli import main

pytestmark = pytest.mark.filterwarnings("error")

LINK = fastrx.Link.preset("etu-16qam")
FRAMES = LINK.transmit(20, 5)
MASK = np.array([[1, 0, 0, 1], [0, 0, 1, 0], [0, 1, 0, 0]])
ARRAYS = {
    "frames": FRAMES.y[:, :6].astype(complex),
    "two frames": FRAMES.y[:2, :6].astype(complex),
    "samples": FRAMES.y[0, :6].astype(complex),
    "symbols": np.array([1, 1j, -1, -1j]),
    "imaginary symbols": np.array([1j, 2j, 1j]),
    "pilots from 0": np.array([0, 19, 32, 46]),
    "pilots as floats": np.array([5.0, 19, 32, 46]),
    "interleaver": np.array([1, 2, 0, 4, 3]),
    "identity": np.arange(100),
    "delays": np.array([0, 5e-8, 1.2e-7]),
    "mask": MASK,
    "bool mask": MASK == 1,
    "flat bool mask": MASK.ravel() == 1,
    "float mask": MASK[:2, :2] * 1.0,
    "covariance": np.array([[1, 0.5], [0.5, 1]]),
    "integer covariance": np.outer([1, 2, 3], [1, 2, 3]),
    "complex covariance": np.array([[1, 0.5j], [-0.5j, 1]]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.csv"


def table(array):
    return pd.Series(array) if array.ndim == 1 else pd.DataFrame(array)


@pytest.mark.parametrize("name", ARRAYS)
def test_every_kind_of_array_with_and_without_header_and_index(path, name):
    for sep in ",;\t ":
        for header, index in [(True, True), (True, False), (False, True), (False, False)]:
            if (name, header, index) == ("pilots from 0", False, False):
                continue  # in doubt: see below
            table(ARRAYS[name]).to_csv(path, sep=sep, header=header, index=index)
            assert_array_equal(read_array(path), ARRAYS[name], path.read_text(), strict=True)


@pytest.mark.parametrize("name", ARRAYS)
def test_names_a_filtered_index_and_a_second_trip_through_pandas(path, name):
    plain = pd.DataFrame(ARRAYS[name])
    plain.to_csv(path)
    for labelled in [
        pd.read_csv(path, dtype=str),
        plain.add_prefix("sc"),
        plain.rename_axis("frame"),
        plain.reset_index(),
        plain.set_axis(3 * plain.index[::-1] + 1),
        plain.add_prefix("sc").add_prefix("row", axis=0),
        plain.set_axis(plain.columns + 1, axis=1),
    ]:
        labelled.to_csv(path)
        assert_array_equal(read_array(path), ARRAYS[name], path.read_text())


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize(
    "columns",
    [range(-3, 3), np.arange(6) * 15e3, pd.MultiIndex.from_product([range(2), range(3)])],
    ids=["subcarriers", "frequencies", "grid"],
)
def test_frames_under_any_numeric_header(path, columns, index):
    pd.DataFrame(ARRAYS["frames"], np.arange(5) * 1e-3, columns).to_csv(path, index=index)
    assert_array_equal(read_array(path), ARRAYS["frames"])


def test_a_header_that_a_spreadsheet_has_formatted(path):
    path.write_text("0,00;1,00;2,00\n1,00;0,00;0,00\n0,00;0,00;1,00\n")
    assert read_array(path).tolist() == [[1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize("values", [[1, 5, 9], [0, 1, 2], [7, 3]])
def test_a_vector_as_one_row_under_a_header(path, values):
    for index in (True, False):
        pd.DataFrame([values]).to_csv(path, index=index)
        assert read_array(path).tolist() == values


@pytest.mark.parametrize(
    "array",
    [[5, 19, 32, 46], [1, 2, 3, 4], [1, 0, 0, 1], [-1.5, -3.0], [[1, 0], [0, 1], [1, 1]]],
    ids=["pilots", "preamble", "flat mask", "powers", "mask"],
)
def test_a_header_that_could_be_data_gets_a_warning_whose_advice_works(path, array):
    array = np.array(array)
    first, *rest = table(array).to_csv(index=False).splitlines()
    words = ",".join(["value"] * array.ndim)
    with_first = np.concatenate([np.arange(array.ndim).reshape(array[:1].shape), array])
    path.write_text("\n".join([first, *rest]))
    with pytest.warns(UserWarning, match=r"a\.csv: .*pandas.*header.*replace it.*above it"):
        assert_array_equal(read_array(path), with_first)
    path.write_text("\n".join([words, *rest]))
    assert_array_equal(read_array(path), array)
    path.write_text("\n".join([words, first, *rest]))
    assert_array_equal(read_array(path), with_first)


def test_a_named_column_that_counts_gets_a_warning_whose_advice_works(path):
    pilots = pd.Series([3, 7, 11], name="subcarrier").rename_axis("symbol")
    pilots.to_csv(path)
    with pytest.warns(UserWarning, match="'symbol' counts.*index, delete it"):
        assert read_array(path).shape == (3, 2)
    pilots.to_csv(path, index=False)
    assert read_array(path).tolist() == [3, 7, 11]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1,2,3", [0, 1, 2, 3]),
        ("0 5 19", [0, 5, 19]),
        ("0\n2\n1\n3", [0, 2, 1, 3]),
        ("0\n-1.5\n-3", [0, -1.5, -3]),
        ("pilots\n0\n5", [0, 5]),
        ("1\n-1\n1j\n-1j", [1, -1, 1j, -1j]),
        ("1\n-1\n(1+1j)", [1, -1, 1 + 1j]),
        ("0\n1+1i\n1-1i", [0, 1 + 1j, 1 - 1j]),
        ("1,(0.5+1j)\n(0.5-1j),2", [[1, 0.5 + 1j], [0.5 - 1j, 2]]),
        ("0,0,1\n1,0,0", [[0, 0, 1], [1, 0, 0]]),
        ("1+1i,2+2i\n(3+3j),(4+4j)", [[1 + 1j, 2 + 2j], [3 + 3j, 4 + 4j]]),
        ("inf,inf\n(3+3j),(4+4j)", [[np.inf, np.inf], [3 + 3j, 4 + 4j]]),
        ('Title\n""\npilots\n0\n5', [0, 5]),
    ],
)
def test_data_that_look_like_labels_are_kept(path, text, values):
    path.write_text(text)
    assert read_array(path).tolist() == values


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (pd.Series([5, None, 19], name="pilots").to_csv(index=False), 3),
        (pd.Series([5, None, 19]).to_csv(), 3),
        (pd.Series([1, 5, 9], list("abc")).to_csv(header=False), 1),
        (",2.5,3\n1,2,3\n", 1),
    ],
)
def test_a_missing_value_or_a_word_never_shortens_the_array(path, text, line):
    path.write_text(text)
    with pytest.raises(ValueError, match=f"line {line}: .* is not a number"):
        read_array(path)


@given(
    values=st.lists(st.integers(0, 12), min_size=3, max_size=8, unique=True),
    dtype=st.sampled_from([int, float, complex]),
    header=st.booleans(),
    index=st.booleans(),
)
def test_no_series_is_misread_in_silence(tmp_path_factory, values, dtype, header, index):
    path = tmp_path_factory.mktemp("series") / "a.csv"
    pd.Series(sorted(values), dtype=dtype).to_csv(path, header=header, index=index)
    with warnings.catch_warnings(record=True, action="always") as doubts:
        assert read_array(path).tolist() == sorted(values) or doubts


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("arrange", [np.asarray, np.transpose, np.ravel])
def test_decoding_with_every_input_from_pandas(tmp_path, monkeypatch, arrange, index):
    monkeypatch.chdir(tmp_path)
    table(arrange(FRAMES.y)).to_csv("y.csv", index=index)
    keys = ("pilots", "pilot_symbols", "interleaver")
    for key in keys:
        table(getattr(LINK, key)).to_csv(f"{key}.csv", index=index)
    (tmp_path / "s.toml").write_text("".join(f'link.{key} = "{key}.csv"\n' for key in keys))
    assert main(["decode", "y.csv", "--scenario", "s.toml", "--out", "bits.npy"]) == 0
    assert_array_equal(np.load("bits.npy"), FRAMES.bits)
