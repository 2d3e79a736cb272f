"""Which columns become variables, and with what marginals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dnorta.core.arrays import Floats
from dnorta.errors import InputError
from dnorta.learning.families import best_family
from dnorta.readers import Column

_IDENTIFIER = re.compile(r"(?i:(.*[ _.-])?(id|uuid|key)|id[ _.-].*|index|row)|.*[a-z](Id|ID)")
_COUNTER = re.compile(r"(?i)(.*[ _.-])?(year|t|time|day|week|month|period|no|nr|number|obs)")
_MOST_LABELS = 1000
_MOST_NOTES = 40
#: Labels whose order is plain to a reader.
_SCALES = (
    ("none", "very low", "low", "mid", "medium", "moderate", "high", "very high"),
    ("very poor", "poor", "bad", "fair", "good", "very good", "excellent"),
    ("strongly disagree", "disagree", "neutral", "agree", "strongly agree"),
    ("never", "rarely", "sometimes", "often", "always"),
    ("small", "medium", "large"),
)


@dataclass(frozen=True)
class Variable:
    name: str
    #: The observations as numbers or codes, with NaN where one is missing.
    values: Floats
    marginal: dict[str, Any]


def variables_of(columns: Sequence[Column], parametric: bool, notes: list[str]) -> list[Variable]:
    variables, on_columns = [], list[str]()
    for column in columns:
        name = repr(column.name) if column.name else "the unnamed first column"
        reason = _reason_to_leave_out(column)
        if reason:
            on_columns.append(f"Left out {name}: {reason}.")
            continue
        gaps = int((~column.present).sum())
        if gaps:
            on_columns.append(
                f"{name} is missing in {gaps:,} of the rows, so each pair uses its own."
            )
        if column.is_truth:
            variables.append(_truth(column))
        elif column.kind == "text":
            variables.append(_labelled(column, on_columns))
        else:
            variables.append(_numeric(column, parametric, on_columns))
    notes += _cut_short(on_columns)
    if not variables:
        raise InputError(" ".join(["No column is left to learn from.", *notes]))
    return variables


def _cut_short(notes: list[str]) -> list[str]:
    """If they are too many to read: the first, with those on columns left out before the rest."""
    if len(notes) <= _MOST_NOTES:
        return notes
    left_out = sum(note.startswith("Left out") for note in notes)
    first = sorted(notes, key=lambda note: not note.startswith("Left out"))[: _MOST_NOTES // 2]
    more = len(notes) - len(first)
    return [
        *first,
        f"There are {more:,} more such notes. In all, {left_out:,} columns are left out.",
    ]


def _reason_to_leave_out(column: Column) -> str | None:
    values = column.values[column.present]
    if column.kind == "date":
        return "it holds dates"
    if column.is_index:
        return "it names the rows"
    if not values.size:
        return "it is empty"
    distinct = len(set(values.tolist()))
    if column.kind == "text" and not column.order:
        unique = distinct > max(0.5 * values.size, 20) or distinct == values.size > 4
        if unique or distinct > _MOST_LABELS:
            return f"with {distinct:,} different texts it looks like an identifier"
    if column.kind == "number" and (values == np.rint(values)).all() and distinct > 2:
        steps = set(np.diff(values).tolist())
        named = _COUNTER.fullmatch(column.name)
        if len(steps) == 1 and (named or (steps == {1} and values.size >= 10)):
            return "it counts the rows, as a year or a serial number does"
        if _IDENTIFIER.fullmatch(column.name) and distinct > 0.05 * values.size:
            return "it looks like an identifier"
    return None


def _in_order(labels: set[str]) -> list[str]:
    """By a well-known scale, or else as text, with the numbers in it compared as numbers."""
    for scale in _SCALES:
        if all(label.casefold() in scale for label in labels):
            return sorted(labels, key=lambda label: (scale.index(label.casefold()), label))

    def key(label: str) -> tuple[list[Any], str]:
        parts = re.split(r"(\d{1,18})", label.casefold())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], label

    return sorted(labels, key=key)


def _truth(column: Column) -> Variable:
    values = np.where(column.present, column.values == "TRUE", np.nan)
    counts = np.bincount(values[column.present].astype(np.int64), minlength=2)
    shares = counts / counts.sum()
    marginal = {"family": "discrete", "values": [False, True], "probabilities": shares}
    return Variable(column.name, values, marginal)


def _labelled(column: Column, notes: list[str]) -> Variable:
    labels = list(column.order or _in_order(set(column.values[column.present].tolist())))
    codes = {label: code for code, label in enumerate(labels)}
    values = np.array([codes.get(value, np.nan) for value in column.values], np.float64)
    counts = np.bincount(values[column.present].astype(np.int64), minlength=len(labels))
    shown = " < ".join(map(repr, labels[:6]))
    if len(labels) > 6:
        shown += " < ..."
    kind = f"labels, in the order {shown}" if len(labels) > 1 else f"constant, always {shown}"
    notes.append(f"{column.name!r} is text, and became {kind}.")
    marginal = {"family": "discrete", "values": labels, "probabilities": counts / counts.sum()}
    return Variable(column.name, values, marginal)


def _numeric(column: Column, parametric: bool, notes: list[str]) -> Variable:
    observed = column.values[column.present]
    if np.isinf(observed).any():
        raise InputError(f"{column.name!r} holds an infinite value. Remove it, or leave it empty.")
    marginal: dict[str, Any] = {"family": "empirical", "data": observed}
    if not np.ptp(observed):
        notes.append(f"{column.name!r} is always {observed[0]:g}, and stays constant.")
        marginal = {"family": "constant", "value": float(observed[0])}
    elif parametric:
        best = best_family(observed)
        if best:
            marginal = best
        else:
            notes.append(f"No family suits {column.name!r}, so it stays empirical.")
    return Variable(column.name, column.values, marginal)
