"""The conformance kit for plugins. Every built-in family and method passes it too.

Each check raises an `AssertionError` that says what is wrong, so one line makes a test.
"""

from dnorta.testing.families import check_family
from dnorta.testing.methods import check_method

__all__ = ["check_family", "check_method"]
