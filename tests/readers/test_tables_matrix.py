"""Matrices: every mix of labels, triangle and separator gives the same correlations."""

import numpy as np
import pandas as pd
import pytest

from dnorta.errors import InputError
from dnorta.readers import read_matrix

NAMES = ["a", "b", "c", "d"]
MATRIX = np.array(
    [[1, 0.5, -0.3, 0], [0.5, 1, 0.125, 0.2], [-0.3, 0.125, 1, 0.7], [0, 0.2, 0.7, 1]]
)
SHAPES = {
    "full": np.ones((4, 4), bool),
    "no diagonal": ~np.eye(4, dtype=bool),
    "lower": np.tri(4, dtype=bool),
    "upper": np.tri(4, dtype=bool).T,
    "strictly lower": np.tri(4, k=-1, dtype=bool),
    "strictly upper": np.tri(4, k=-1, dtype=bool).T,
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "m.txt").write_text(text, encoding="utf-8")
        return read_matrix(tmp_path / "m.txt")

    return read


@pytest.mark.parametrize("title", ["", "Correlations\n\n"])
@pytest.mark.parametrize("labels", ["none", "top", "side", "top and side"])
@pytest.mark.parametrize(
    ("separator", "gap"), [(",", ""), (";", ""), ("\t", "NA"), (" ", "-"), (",", None), (" ", None)]
)
@pytest.mark.parametrize("shape", SHAPES)
def test_layouts(read, shape, separator, gap, labels, title):
    if shape == "no diagonal" and gap is None:
        gap = "NA"
    rows = [
        [f"{x:g}" if shown else gap for x, shown in zip(*pair, strict=True)]
        for pair in zip(MATRIX, SHAPES[shape], strict=True)
    ]
    if "side" in labels:
        rows = [[name, *row] for name, row in zip(NAMES, rows, strict=True)]
    if "top" in labels:
        rows.insert(0, [""] * ("side" in labels) + NAMES)
    text = "\n".join(separator.join(c for c in row if c is not None) for row in rows)
    found, values = read(title + (text.replace(".", ",") if separator == ";" else text))
    assert found == (None if labels == "none" else NAMES)
    np.testing.assert_array_equal(values, np.where(SHAPES[shape], MATRIX, np.nan))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("Variable,a,b,c\nC ,30%,0.2,1\nA,1,0.5,0.3\nb,0.5,1,0.2\n\nSource: us", "a b c"),
        ('"","a","b","c"\n"1",1,.5,.3\n"2",.5,1,.2\n"3",.3,.2,1', "a b c"),
        (",a,b,c,Remarks\na,1,.5,.3,ok\nb,.5,1,.2,\nc,.3,.2,1,ok", "a b c"),
        ("a,b,c,\n1,.5,.3,a\n.5,1,.2,b\n.3,.2,1,c", "a b c"),
        (",a,b\nb,.5\nc,.3,.2", "a b c"),
        (",b,c\na,.5,.3\nb,,.2", "a b c"),
        (",a,b,c\nc,.3,.2,1\nb,.5,1\na,1", "a b c"),
        (",0,1,2\n0,1,.5,.3\n1,.5,1,.2\n2,.3,.2,1", "0 1 2"),
        ("2020,2021,2022\n1,.5,.3\n.5,1,.2\n.3,.2,1", "2020 2021 2022"),
        (",NA,001,=1+1\nNA,1,.5,.3\n001,.5,1,.2\n=1+1,.3,.2,1", "NA 001 =1+1"),
        (",a,A,total\na,1,.5,.3\ntotal,.3,.2,1\nA,.5,1,.2", "a A total"),
    ],
)
def test_labels(read, text, labels):
    found, values = read(text)
    assert found == labels.split()
    assert np.fmax(values, values.T)[np.triu_indices(3, 1)].tolist() == [0.5, 0.3, 0.2]


@pytest.mark.parametrize("matrix", [[[1]], [[1, 0], [0, 1]], [[1, 1, 0], [1, 1, 1], [0, 1, 1]]])
def test_whole_numbers_are_not_taken_for_labels(read, matrix):
    labels, values = read("\n".join(",".join(map(str, row)) for row in matrix))
    assert (labels, values.tolist()) == (None, matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nx,y", "no numbers"),
        ("1,.5,.3\n.5,1,.2", "2 rows and 3 columns"),
        (",a,b\na,1,.5x\nb,.5,1", r"line 2, column 3 holds '\.5x'"),
        (",age,pay\nage,1,.5\npai,.5,1", "line 3, column 1 .* Did you mean 'pay'"),
        (",age,pay\nage,1\npai,.5,1", "line 3, column 1 .* Did you mean 'pay'"),
        (",a,a\na,1,.5\na,.5,1", "repeats the label 'a'"),
        (",a,b\na,1,0,5\nb,0,5,1", "line 2, column 4 has no label"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=rf"m\.txt: .*{message}"):
        read(text)


def test_binary_formats(tmp_path):
    frame = pd.DataFrame(MATRIX, NAMES, NAMES)
    frame.to_excel(tmp_path / "m.xlsx", startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "m.parquet")
    np.save(tmp_path / "m.npy", MATRIX)
    for suffix, expected in {"xlsx": NAMES, "parquet": NAMES, "npy": None}.items():
        labels, values = read_matrix(tmp_path / f"m.{suffix}")
        assert (labels, values.tolist()) == (expected, MATRIX.tolist())
