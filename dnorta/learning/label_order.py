"""The order of a column's labels, where a reader would see one."""

import re
from collections.abc import Collection
from typing import Any


def _bipolar(low: str, high: str) -> tuple[str, ...]:
    """Such as from "strongly disagree" to "strongly agree"."""
    strong = "completely ", "totally ", "extremely ", "strongly ", "very ", ""
    weak = "mostly ", "moderately ", "fairly ", "somewhat ", "slightly "
    middle = (
        "neutral",
        "undecided",
        f"neither {high} nor {low}",
        f"neither {low} nor {high}",
        "neither",
    )
    lower = [f"{degree}{low}" for degree in (*strong, *weak)]
    higher = [f"{degree}{high}" for degree in reversed((*strong, *weak))]
    return *lower, *middle, *higher


_SCALES = (
    ("none", "very low", "low", "mid", "middle", "medium", "moderate", "high", "very high"),
    ("very poor", "poor", "bad", "fair", "average", "good", "very good", "excellent"),
    ("never", "rarely", "seldom", "occasionally", "sometimes", "often", "usually", "always"),
    ("none", "mild", "moderate", "severe"),
    ("small", "medium", "large"),
    ("xs", "s", "m", "l", "xl", "xxl"),
    _bipolar("disagree", "agree"),
    _bipolar("dissatisfied", "satisfied"),
    _bipolar("unlikely", "likely"),
    _bipolar("unimportant", "important"),
    _bipolar("unhappy", "happy"),
)
_NUMBER = r"-?(?:inf\b|\d+(?:,\d{3}(?!\d))*(?:\.\d+)?)"
_BELOW = re.compile(r"<|≤|\b(?:under|below|less|fewer|up to|younger)\b")
_ABOVE = re.compile(r">|≥|\+|\b(?:over|above|more|older|plus)\b")
_WORDS_OF_BANDS = re.compile(rf"{_BELOW.pattern}|{_ABOVE.pattern}|\bthan\b")


def order_of(labels: Collection[str]) -> list[str] | None:
    """By a well-known scale, or as bands such as <18, 18-34 and 65+. None if they show no order."""
    for scale in _SCALES:
        if all(label.casefold() in scale for label in labels):
            return sorted(labels, key=lambda label: (scale.index(label.casefold()), label))
    places = {label: _place_of_band(label.casefold()) for label in labels}
    if None in places.values() or any(re.fullmatch(r"0\d+", label) for label in labels):  # a code
        return None
    return sorted(labels, key=lambda label: (places[label], label))


def _place_of_band(label: str) -> tuple[float, int] | None:
    """Its first number, and whether it lies below that, at it or above. No word may lead."""
    found = re.search(_NUMBER, label)
    if not found or any(map(str.isalpha, _WORDS_OF_BANDS.sub("", label[: found.start()]))):
        return None
    number = float(found[0].replace(",", ""))
    thousands = 1000 if label[found.end() :].startswith("k") else 1
    return number * thousands, -1 if _BELOW.search(label) else int(bool(_ABOVE.search(label)))


def as_listed(labels: Collection[str]) -> list[str]:
    """By the alphabet, with the numbers in them compared as numbers."""

    def key(label: str) -> tuple[list[Any], str]:
        parts = re.split(r"(\d{1,18})", label.casefold())
        return [int(part) if i % 2 else part for i, part in enumerate(parts)], label

    return sorted(labels, key=key)
