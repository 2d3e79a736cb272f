"""Whatever a file holds, the reader gives a table or an InputError, and numbers are exact."""

import io
import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnorta.errors import InputError
from dnorta.readers import read_matrix, read_records
from support import columns_of, read_columns

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

CELLS = [
    *["", "", "1", "1", "0", "2", "0.5", "0,5", "1.234", "−3%", "1e999", "2020", "2021", "²"],
    *["a", "b", "A", "name", "family", "Total", "NA", "-", "3+", "12 kg", "2024-01-31", "#REF!"],
    *['"', '"a"', "[1]", "[", "{", "# a", "sep=;", "```", "---", "\0", "\u200b", "\u0130nf"],
]
tables = st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=6)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    folder, count = tmp_path_factory.mktemp("tables"), itertools.count()

    def write(data, suffix=".csv"):
        path = folder / f"{next(count)}{suffix}"
        path.write_bytes(data)
        return path

    return write


def read_in_every_way(path):
    with suppress(InputError):
        assert len({len(column.values) for column in read_columns(path)}) == 1
    with suppress(InputError):
        labels, values = read_matrix(path)
        assert values.shape == (len(labels or values),) * 2
    with suppress(InputError):
        read_records(path)


@settings(seeded, max_examples=600)
@given(tables, st.sampled_from(",;\t| "), st.sampled_from([".csv", ".txt"]))
def test_any_cells(write, rows, separator, suffix):
    read_in_every_way(write("\n".join(map(separator.join, rows)).encode(), suffix))


@seeded
@given(st.binary() | st.text().map(str.encode))
def test_any_bytes(write, data):
    read_in_every_way(write(data))


@pytest.fixture(scope="module", params=["xlsx", "parquet", "npy"])
def binary_file(request):
    frame, buffer = pd.DataFrame({"a": [1, 0.5], "b": [0.5, 1]}), io.BytesIO()
    save = {"xlsx": frame.to_excel, "parquet": frame.to_parquet, "npy": lambda f: np.save(f, frame)}
    save[request.param](buffer)
    return buffer.getvalue()


@settings(seeded, max_examples=30)
@given(st.floats(0, 1), st.binary(max_size=4))
def test_damaged_binary_files(write, binary_file, place, patch):
    at = int(place * len(binary_file))
    read_in_every_way(write(binary_file[:at] + patch + binary_file[at + 2 :]))


@seeded
@given(st.lists(st.none() | st.floats() | st.integers() | st.dates() | st.sampled_from(CELLS)))
def test_any_values(values):
    with suppress(InputError):
        assert len(columns_of({"x": values})[0].values) == len(values)


@seeded
@given(
    st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(".,"), st.sampled_from("-−")
)
def test_numbers_are_exact(write, numbers, mark, minus):
    text = "x;half\n" + "".join(f"{number!r};0.5\n" for number in numbers)
    x, _ = read_columns(write(text.replace(".", mark).replace("-", minus).encode()))
    assert x.values.tobytes() == np.array(numbers).tobytes()
