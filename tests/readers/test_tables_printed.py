"""Matrices as programs and journals print them."""

import numpy as np
import pandas as pd
import pytest

import dnorta
from dnorta.errors import InputError
from dnorta.readers import read_matrix
from support import DATA

FILES = sorted((DATA / "printed").iterdir())
NAMES = ["age", "income", "stress"]
MATRIX = np.array([[1, 0.45, -0.2], [0.45, 1, 0.3], [-0.2, 0.3, 1]])

WIDE_NAMES = [f"item{n}" for n in range(1, 13)]
WIDE = np.corrcoef(np.random.default_rng(1).normal(size=(12, 30))).round(4)
WIDE = np.tril(WIDE) + np.tril(WIDE, -1).T
BLOCKS = [range(7), range(7, 11), range(11, 12)]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "m.txt").write_text(text, encoding="utf-8")
        return read_matrix(tmp_path / "m.txt")

    return read


def assert_holds(values, expected):
    """Every number is in its place, and each pair has one."""
    given = ~np.isnan(values)
    np.testing.assert_array_equal(values[given], expected[given])
    assert (given | given.T | np.eye(len(values), dtype=bool)).all()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_the_printed_matrix_becomes_the_target(path):
    marginals = {name: {"family": "normal", "mean": 0, "sd": 1} for name in NAMES}
    np.testing.assert_array_equal(dnorta.fit(marginals, correlation=path).target, MATRIX)


LABELLED = {
    "means first": "Table 1\nVariable,M,SD,1,2\n1. age,41.2,9.1,,\n2. income,3.1,.8,.45**,\n"
    "3. stress,2.2,.7,-.20†,.30***\nNote. N = 120, 60 women",
    "means last": ",(1),(2),(3),Mean (SD)\n(1) age,1,,,41 (9)\n(2) income,.45,1,,3 (1)\n"
    "(3) stress,-.2,.3,1,2 (1)",
    "means below": ",age,income,stress\nage,1\nincome,.45,1\nstress,-.2,.3,1\nM,.4,.3,.2\n"
    "SD,.9,.8,.7",
    "counts below": ",age,income,stress\nage,1\nincome,.45,1\nstress,-.2,.3,1\nN,120,120,118",
    "numbers apart": ",,1,2,3\n1.,age,-\n2.,income,.45,-\n3.,stress,-.2,.3,-",
    "upper without first column": ",2,3\n1. age,.45,-.2\n2. income,,.3\n3. stress,,",
    "reliabilities": ",1,2,3\n1. age,—\n2. income,.45,(.81)\n3. stress,-.20,.30,(.92)",
    "p beside": ",age,income,stress\nage,1\nincome,.45** (<.001),1\n"
    'stress,-.20 (p = .03),".30 [.13, .45]",1',
    "p below": ",(1),(2),(3)\n(1) age,1\n(2) income,0.45*,1\n,(0.000)\n"
    "(3) stress,-0.2,0.3,1\n,(0.029),(0.001)",
    "p rows": ",age,income,stress\nage,1\nincome,.45,1\np,<.001\nstress,-.2,.3,1\np,.029,.001",
    "decimal commas": ";1;2;3\n1. age;–\n2. income;,45**;–\n3. stress;-,20*;,30;–",
    "from a PDF": "Variable M SD 1 2 3\n1. age 41.2 9.1 —\n2. income 3.1 0.8 .45** —\n"
    "3. stress 2.2 0.7 −.20 * .30** —\nNote. N = 120.\n* p < .05. ** p < .01.",
    "upper from a PDF": "M SD 1 2 3\n1. age 41 9 — .45 −.20\n2. income 3 1 — .30\n3. stress 2 1 —",
    "intervals from a PDF": "Variable 1 2\n1. age\n2. income .45**\n[.29, .58]\n"
    "3. stress -.20* .30**\n[-.37, -.02] [.13, .45]",
    "bold Markdown": "| | age | income | stress |\n|:-|-:|-:|-:|\n| **age** | 1 | | |\n"
    "| **income** | **0.45** | 1 | |\n| **stress** | -0.2\\* | 0.3 | 1 |",
    "SPSS Spearman": "Correlations\n\t\t\tage\tincome\tstress\n"
    "Spearman's rho\tage\tCorrelation Coefficient\t1.000\t.450**\t-.200*\n"
    "\t\tSig. (2-tailed)\t.\t.000\t.029\n\t\tN\t120\t120\t120\n"
    "\tincome\tCorrelation Coefficient\t.450**\t1.000\t.300**\n\t\tN\t120\t120\t120\n"
    "\tstress\tCorrelation Coefficient\t-.200*\t.300**\t1.000\n\t\tN\t120\t120\t120",
    "SPSS from a PDF": "Correlations\nage income stress\nage Pearson Correlation 1 .450** -.200*\n"
    "Sig. (2-tailed) .000 .029\nN 120 120 120\nincome Pearson Correlation .450** 1 .300**\n"
    "N 120 120 120\nstress Pearson Correlation -.200* .300** 1\nN 120 120 120",
    "JASP": "Variable,,age,income,stress\n1. age,Pearson's r,—\n,p-value,—\n"
    "2. income,Pearson's r,0.450,—\n,p-value,< .001,—\n3. stress,Pearson's r,-0.200,0.300,—",
    "SAS data set": "_TYPE_,_NAME_,age,income,stress\nMEAN,,41,3,2\nSTD,,9,1,1\nN,,120,120,120\n"
    "CORR,age,1,.45,-.2\nCORR,income,.45,1,.3\nCORR,stress,-.2,.3,1",
    "SAS data set printed": "Obs _TYPE_ _NAME_ age income stress\n\n1 MEAN 41 3 2\n2 N 9 9 9\n"
    "3 CORR age 1 .45 -.2\n4 CORR income .45 1 .3\n5 CORR stress -.2 .3 1",
    "Stata with means": ". correlate age income stress, means\n(obs=120)\n\n"
    " Variable | Mean Std. dev.\n---------+------\n age | 41 9\n income | 3 1\n stress | 2 1\n\n"
    " | age inc~e stress\n---------+------\n age | 1.0\n income | 0.45 1.0\n stress | -0.2 0.3 1.0",
    "R with column names": "  age income stress\n[1,] 1 .45 -.2\n[2,] .45 1 .3\n[3,] -.2 .3 1",
    "R with row names": "  [,1] [,2] [,3]\nage 1 .45 -.2\nincome .45 1 .3\nstress -.2 .3 1",
    "NumPy with names": "['age' 'income' 'stress']\n" + str(MATRIX),
    "pairs without header": "age,income,.45\nage,stress,-.2\nstress,income,.3",
    "pairs with tests": "Study 1\n,x,y,n,r,p\n0,age,income,120,.45**,0\n1,age,stress,120,-.2,.03\n"
    "2,income,stress,120,.3,.001\n3,income,age,120,.45,0\n\nSource: ours",
    "pairs from R": "  Var1 Var2 Freq\n1 age income 0.45\n2 age stress -0.2\n3 income stress 0.3",
}


@pytest.mark.parametrize("kind", LABELLED)
def test_kinds(read, kind):
    labels, values = read(LABELLED[kind])
    assert labels == NAMES
    assert_holds(values, MATRIX)


def r_print(top, side, prefix=""):
    lines = []
    for block in BLOCKS:
        lines.append("      " + " ".join(top[j] for j in block))
        for label, row in zip(side, WIDE, strict=True):
            lines.append(f"{label:>6} " + " ".join(f"{row[j]:7.4f}" for j in block))
    return "\n".join(prefix + line for line in lines)


def pwcorr():
    lines = [". pwcorr item*, sig obs star(.05)"]
    for block in BLOCKS:
        lines += ["", "       | " + " ".join(WIDE_NAMES[j] for j in block), "-------+---------"]
        for i in range(block[0], 12):
            shown = [j for j in block if j <= i]
            lines.append(f"{WIDE_NAMES[i]} | " + " ".join(f"{WIDE[i, j]:.4f}*" for j in shown))
            lines.append("       |" + "".join(" 0.0123" for j in shown if j < i))
            lines += ["       |" + " 30" * len(shown), "       |"]
    return "\n".join(lines)


def proc_corr():
    lines = ["The CORR Procedure", "Simple Statistics", "Variable N Mean Std Dev"]
    lines += [f"{name} 30 0.12345 1.00123" for name in WIDE_NAMES]
    for block in BLOCKS:
        lines += ["", "The SAS System 2", "Pearson Correlation Coefficients, N = 30"]
        lines += ["Prob > |r| under H0: Rho=0", "", "   " + " ".join(WIDE_NAMES[j] for j in block)]
        for i, name in enumerate(WIDE_NAMES):
            lines += ["", f"{name} " + " ".join(f"{WIDE[i, j]:.5f}" for j in block)]
            lines.append(name + "".join(" 0.0123" for j in block if j != i))  # its description
    return "\n".join(lines)


R_COLUMNS, R_ROWS = [f"[,{n}]" for n in range(1, 13)], [f"[{n},]" for n in range(1, 13)]
WRAPPED = {
    "R": ("> round(cor(x), 4)\n" + r_print(WIDE_NAMES, WIDE_NAMES), WIDE_NAMES),
    "knitted": ("cor(x)\n```\n" + r_print(WIDE_NAMES, WIDE_NAMES, "## ") + "\n```", WIDE_NAMES),
    "R without names": (r_print(R_COLUMNS, R_ROWS), None),
    "R with column names": (r_print(WIDE_NAMES, R_ROWS), WIDE_NAMES),
    "Stata": (pwcorr(), WIDE_NAMES),
    "SAS": (proc_corr(), WIDE_NAMES),
    "NumPy print": (str(WIDE), None),
    "NumPy repr": (">>> r\n" + repr(WIDE), None),
    "list": (str(WIDE.tolist()), None),
    "pandas": (pd.DataFrame(WIDE, WIDE_NAMES, WIDE_NAMES).to_string(line_width=60), WIDE_NAMES),
    "pandas without names": (pd.DataFrame(WIDE).to_string(line_width=60), [*map(str, range(12))]),
}


@pytest.mark.parametrize("kind", WRAPPED)
def test_wide_output(read, kind):
    text, names = WRAPPED[kind]
    labels, values = read(text)
    assert labels == names
    assert_holds(values, WIDE)


@pytest.mark.parametrize(
    "text",
    [
        ",N,mean,SD\nN,1,.45,-.2\nmean,.45,1,.3\nSD,-.2,.3,1",
        ",N,mean\nmean,.45\nSD,-.2,.3",
        ",N,mean\nN\nmean,.45*\nSD,-.2,.3",
        ",N,mean,SD\nN,,.45,-.2\nmean,,,.3",
        ",N,SD,1,2,3\n1. N,120,9,—\n2. mean,120,1,.45,—\n3. SD,120,1,-.2,.3,—",
        ",,N,mean,SD\nN,Pearson Correlation,1\n,N,9\nmean,Pearson Correlation,.45,1\n,N,9,9\n"
        "SD,Pearson Correlation,-.2,.3,1\n,N,9,9,9",
        "a,b,r\nN,mean,.45\nN,SD,-.2\nmean,SD,.3",
    ],
)
def test_variables_named_like_statistics_stay(read, text):
    labels, values = read(text)
    assert labels == ["N", "mean", "SD"]
    assert_holds(values, MATRIX)


def test_names_of_several_words_between_spaces(read):
    labels, values = read("1 2 3\n1. Age —\n2. Net pay .45 —\n3. Job stress (log) -.2 .3 —")
    assert labels == ["Age", "Net pay", "Job stress (log)"]
    assert_holds(values, MATRIX)


def test_pairs_that_are_not_listed_are_open(read):
    labels, values = read("x,y,r\na,b,0.4\nc,a,0\nb,d,NA")
    assert labels == ["a", "b", "c", "d"]
    expected = np.full((4, 4), np.nan)
    expected[0, 1:3] = expected[1:3, 0] = 0.4, 0
    np.testing.assert_array_equal(values, expected)


def test_a_lag_keeps_its_negatives_in_brackets(read):
    assert read(",a,b\na,(.5),.1\nb,.2,(.4)")[1].tolist() == [[-0.5, 0.1], [0.2, -0.4]]


def test_a_list_of_pairs_is_no_lag(tmp_path):
    (tmp_path / "m.csv").write_text("x,y,r\na,a,.5\nb,b,.4\na,b,.2")
    marginals = {name: {"family": "normal"} for name in "ab"}
    with pytest.raises(InputError, match="which variable is the earlier one"):
        dnorta.fit(marginals, method="arta", autocorrelation=[tmp_path / "m.csv"])


def test_two_groups_in_one_table_are_not_merged(tmp_path):
    (tmp_path / "m.csv").write_text(",1,2\n1. a,-,.31*\n2. b,.45**,-")
    marginals = {name: {"family": "normal", "mean": 0, "sd": 1} for name in "ab"}
    with pytest.raises(InputError, match=r"0\.31 above the diagonal and 0\.45 below"):
        dnorta.fit(marginals, correlation=tmp_path / "m.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.eye(40)), "line 1 has '...' where numbers were left out"),
        (pd.DataFrame(WIDE).to_string(max_cols=4), "numbers were left out"),
        ("a b\na 1 .5\nb .5 1\n\nP\na b\na 0 .1\nb .1 0", "line 6 starts a second matrix"),
        (",,a,b\na,Pearson's r,1\n,Spearman's rho,1\nb,Pearson's r,.5,1", "line 3 starts a second"),
        ("a b\na 1 .5\nb .5 1\nc .1 .2\nc\na .1\nb .2x\nc 1", "line 7, column 2 holds '.2x'"),
        ("a b\na 1 .5\nb .5 1\nc .1 .2\nc\na .1 .3\nb .2\nc 1", "line 6 does not fit"),
        ("1 2 M SD\n1. a - .1 .2\n2. b .5 - .3 .4", "spaces do not show which cells are empty"),
        (",1,2\n1. a,1\n2. b,ns,1", "line 3, column 2 holds 'ns'"),
        (",a,b,c\na,1\n,.5,1\nc,.3,.2,1", "line 3, column 1 is empty"),
        ("_TYPE_,_NAME_,a\nCOV,a,4", "no row has the _TYPE_ CORR"),
        ("x,y,r\na,b,.4\nb,a,.5", "line 3 gives b and a 0.5, but they have 0.4"),
        ("x,y,r\na,b,.4\nb,c,high", "line 3, column 3 holds 'high'"),
        ("x,y,r\na,b,.4\n,c,.5", "line 3, column 1 is empty"),
        ("x,y,men,women\na,b,.4,.3\nb,c,.5,.2", "which column holds the correlations"),
        ("x,y,p\na,b,.04\nb,c,.5", "which column holds the correlations"),
        ("x,y,r\na,b,0,4\nb,c,0,5", "which column holds the correlations"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=rf"m\.txt: .*{message}"):
        read(text)
