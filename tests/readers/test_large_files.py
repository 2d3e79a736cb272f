"""The fast way through a plain file gives what the careful reader gives."""

import gzip
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dnorta.core import limits
from dnorta.errors import InputError
from dnorta.readers import observations, plain_csv
from support import read_columns

HEADER = "x,n,word,when,flag,size"


def lines(count=400):
    random = np.random.default_rng(1)
    words = ["a", '"b, c"', '"say ""d"""', "NA", "none", " é "]
    return [
        f"{random.normal()!r},{random.integers(9)},{random.choice(words)},2020-01-{i % 28 + 1:02},"
        f"{random.choice(['true', 'FALSE', ''])},{random.choice(['1', '2', '3+'])}"
        for i in range(count)
    ]


def outcome(path):
    observations._read_once.cache_clear()
    try:
        columns = read_columns(path)
    except InputError as error:
        return str(error)
    return [(c.name, c.kind, c.is_index, c.is_truth, list(map(repr, c.values))) for c in columns]


@pytest.fixture
def both_ways(folder, monkeypatch):
    """Whether the two agree, and whether the fast one was taken."""
    monkeypatch.setattr(plain_csv, "CELLS_TO_SEARCH", 0)

    def compare(text):
        path = Path("t.csv")
        path.write_bytes(text.encode())
        careful = outcome(path)
        monkeypatch.setattr(plain_csv, "LEAST_BYTES", 0)
        is_fast = plain_csv.read_plain(path.read_bytes(), ".csv") is not None
        return SimpleNamespace(agree=outcome(path) == careful, is_fast=is_fast)

    return compare


@pytest.mark.parametrize(
    "rewrite",
    [
        str,
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";"),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: text.replace("x,", ",", 1),
    ],
    ids=["as it is", "windows", "semicolons", "decimal commas", "row names"],
)
def test_plain_files_take_the_fast_way(rewrite, both_ways):
    found = both_ways(rewrite("\n".join([HEADER, *lines()]) + "\n"))
    assert (found.agree, found.is_fast) == (True, True)


@pytest.mark.parametrize("place", [300, 400], ids=["inside", "last"])
@pytest.mark.parametrize(
    "odd",
    [
        *(f"{cell},1,a,2020-01-01,true,1" for cell in ("", "-", "inf", "+1e3", " 2 ", '"1,234.5"')),
        *(f"{cell},1,a,2020-01-01,true,1" for cell in ("45%", "1_0", "0x1A", "12 kg", "nan(1)")),
        *(
            f"1.5,1,{cell},2020-01-01,true,1"
            for cell in ('"two\nlines"', '"a"b', ' "a,b"', '"open')
        ),
        "",
        ",,,,,",
        "1.5,1",
        "1.5,1,a,2020-01-01,true,1,extra",
        "Total,9,,,,",
        "1.5,9,Mean,,,",
        "\nSource: us,,,,,",
    ],
)
def test_an_odd_line_past_the_first_ones_is_read_alike(odd, place, both_ways):
    rows = lines()
    rows.insert(place, odd)
    assert both_ways("\n".join([HEADER, *rows]) + "\n").agree


@pytest.mark.parametrize("top", ["Survey\n" + HEADER, "# note\n" + HEADER, "sep=,\n" + HEADER, ""])
def test_other_beginnings_are_left_to_the_careful_reader(top, both_ways):
    assert not both_ways("\n".join([top, *lines()]).strip()).is_fast


def test_a_packed_file_and_a_folder_of_parts(folder):
    frame = pd.DataFrame({"x": np.arange(12) / 2, "site": ["a"] * 6 + ["b"] * 6})
    frame.to_csv("t.csv.gz", index=False)
    frame.to_parquet("by_site", partition_cols=["site"], index=False)
    Path("parts").mkdir()
    for part in range(12):
        frame[part : part + 1].to_parquet(f"parts/part.{part}.parquet", index=False)
    Path("parts/_SUCCESS").touch()
    for path in "t.csv.gz", "by_site", "parts":
        assert {c.name: c.values.tolist() for c in read_columns(Path(path))} == frame.to_dict(
            "list"
        )


def test_input_past_the_limit_is_refused_packed_or_not(folder, monkeypatch):
    monkeypatch.setattr(limits, "INPUT_BYTES", 5000)
    text = b"x\n" + b"1\n" * 3000
    Path("t.csv").write_bytes(text), Path("t.csv.gz").write_bytes(gzip.compress(text))
    pd.DataFrame({"x": [1] * 3000}).to_parquet("t.parquet")
    for path in "t.csv", "t.csv.gz", "t.parquet":
        with pytest.raises(InputError, match="bytes of input are more than the limit of 5,000"):
            read_columns(Path(path))
