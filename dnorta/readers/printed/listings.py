"""Text that a statistics program printed, reduced to the lines of its matrix.

Lines that are not part of the matrix are blanked, so that the others keep their numbers.
"""

import re

from dnorta.errors import InputError
from dnorta.readers.cells import is_number

_KNITTED = re.compile(r"\s*(?:##|#>)")
_NESTED_LIST = re.compile(r"\[\s*\[\s*(?:[-+.\d]|nan)[^\[\]]*\][\s,]*\[")
_INNER_LIST = re.compile(r"\[([^\[\]]*)\]")
_R_INDEX = re.compile(r"(?<!\S)\[(?:,(\d+)|(\d+),)\](?!\S)")
_STATA_RULE = re.compile(r"\s*-{3,}\+-{3,}\s*")
_SAS_TITLE = re.compile(r"Correlation Coefficients|Prob > \|")
# SAS gives a correlation five decimals, a p-value four and a count none.
_SAS_ROW = re.compile(r"\s*(\S+)(?: +[^\s.].*?)??((?: +(?:-?[01]\.\d{5}|\.))+)\s*")
_SPSS_ROW = re.compile(
    r"(?:Spearman's rho|Kendall's tau_b)? *(\S+) +(?:Pearson Correlation|Correlation Coefficient)"
    r"( +[-.,\d].*)"
)


def matrix_text(text: str) -> str:
    """The text without what a program printed around and between the correlations."""
    lines = _unknitted(text.split("\n"))
    text = "\n".join(lines)
    if array := _NESTED_LIST.search(text):
        lines = _from_numpy(text, array.start())
    elif any(map(_STATA_RULE.fullmatch, lines)):
        lines = _from_stata(lines) or lines
    elif "Correlation Coefficients" in text or "<.0001" in text:
        lines = _from_sas(lines) or lines
    elif "Pearson Correlation " in text or "Correlation Coefficient " in text:
        lines = _from_spss(lines) or lines
    elif "[,1]" in text or "[1,]" in text:
        # The comma in R's [,1] and [1,] would pass for a separator.
        lines = [_R_INDEX.sub(r"[\1\2]", line) for line in lines]
    return "\n".join(lines)


def _unknitted(lines: list[str]) -> list[str]:
    """The output in an R Markdown report, where `##` marks results rather than comments."""
    if not any(map(_KNITTED.match, lines)):
        return lines
    others = (line for line in lines if not _KNITTED.match(line))
    if any(is_number(word) for line in others for word in re.split(r"[\s,;|]", line)):
        return lines
    return [line.lstrip()[2:] if _KNITTED.match(line) else "" for line in lines]


def _from_numpy(text: str, start: int) -> list[str]:
    """A line for each inner list, which NumPy may have wrapped over several."""
    first = text.count("\n", 0, start)
    lines = [""] * first
    position, line = start, first
    for row in _INNER_LIST.finditer(text, start):
        line += text.count("\n", position, row.start())
        position = row.start()
        lines += [""] * (line - len(lines))
        lines.append(" ".join(row[1].replace(",", " ").split()))
    # Names that were printed on the line above say which variable is which.
    above = text[:start].split("\n")[first - 1]
    if first and re.fullmatch(r"[\w\s,'\"\[\]]+", above):
        names = re.findall(r"\w+", above)
        if len(names) == len(lines[-1].split()):
            lines[first - 1] = " ".join(names)
    return lines


def _from_stata(lines: list[str]) -> list[str] | None:
    """The tables of `correlate` and `pwcorr`, whose p-values and counts have no label."""
    cut = [line.split("|") for line in lines]
    rows: dict[int, str] = {}
    headers: dict[int, list[str]] = {}
    inside = False
    for i, parts in enumerate(cut):
        if len(parts) != 2:
            continue
        label, rest = parts[0].strip(), parts[1]
        if i + 1 < len(lines) and _STATA_RULE.fullmatch(lines[i + 1]):
            inside = not label  # the table of means has "Variable" in its corner
            if inside:
                headers[i] = rest.split()
        elif inside and label:
            rows[i] = f"{label} {rest}"
    # A long name is cut shorter on top (displa~t) than at the side, but the order is the same.
    names = (row.split()[0] for row in rows.values())
    for i, header in headers.items():
        at_side = [next(names, short) for short in header]
        headers[i] = list(map(_unabbreviated, header, at_side))
    kept = rows | {i: " ".join(header) for i, header in headers.items()}
    return _only(kept, lines)


def _unabbreviated(short: str, name: str) -> str:
    start, tilde, end = short.partition("~")
    return name if tilde and name.startswith(start) and name.endswith(end) else short


def _from_sas(lines: list[str]) -> list[str] | None:
    """The listing of PROC CORR, which follows a table of simple statistics."""
    start = next((i for i, line in enumerate(lines) if _SAS_TITLE.search(line)), 0)
    rows: dict[int, str] = {}
    for i in range(start, len(lines)):
        row = _SAS_ROW.fullmatch(lines[i])
        if row and not is_number(row[1].lstrip("<")) and re.search(r"\d", row[2]):
            rows[i] = row[1] + row[2]
    names = {row.split()[0] for row in rows.values()}
    headers = {
        i: line
        for i, line in enumerate(lines[start:], start)
        # A name alone at the left edge is a variable's description, under its row.
        if line.strip() and set(line.split()) <= names and i - 1 not in rows
    }
    return _only(rows | headers, lines) if headers else None


def _from_spss(lines: list[str]) -> list[str] | None:
    """An SPSS table that has lost its tabs, as it does when it is copied from a PDF."""
    matches = {i: _SPSS_ROW.fullmatch(line.strip()) for i, line in enumerate(lines)}
    rows = {i: row[1] + row[2] for i, row in matches.items() if row}
    if not rows:
        return None
    names = [row.split()[0] for row in rows.values()]
    header = next((i for i in range(min(rows)) if set(lines[i].split()) == set(names)), None)
    if header is None:
        raise InputError(
            f"line {min(rows) + 1} starts an SPSS table whose cells cannot be told apart. "
            "Export the table from SPSS as .xlsx, or separate its cells with tabs."
        )
    return _only(rows | {header: lines[header]}, lines)


def _only(kept: dict[int, str], lines: list[str]) -> list[str] | None:
    return [kept.get(i, "") for i in range(len(lines))] if kept else None
