"""Matches names as people retype them: in any letter case, with stray spaces."""

import unicodedata
from collections.abc import Sequence

from dnorta.errors import InputError, listing

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))


def fold(name: str) -> str:
    """The key by which names are matched.

    >>> fold("  Claim   SIZE ")
    'claim size'
    """
    plain = unicodedata.normalize("NFKC", name.translate(_INVISIBLE))
    # Case folding can take a composed letter apart, so normalise once more.
    return " ".join(unicodedata.normalize("NFKC", plain.casefold()).split())


def match(name: str, known: Sequence[str]) -> int | None:
    """Where a name is among the known ones: spelled exactly so, or else alike once folded.

    >>> match("AGE ", ["height", "Age"])
    1
    """
    if name in known:
        return known.index(name)
    key = fold(name)
    alike = [i for i, other in enumerate(known) if fold(other) == key]
    if len(alike) > 1:
        choices = listing((repr(known[i]) for i in alike), "or")
        raise InputError(f"{name!r} could mean {choices}. Spell it exactly as one of them.")
    return alike[0] if alike else None
