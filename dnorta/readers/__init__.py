"""The one table reader behind every input.

A file becomes a `Grid` of cells (`delimited`, `workbook`), or typed columns where its format
has types (`typed`). `observations`, `matrix` and `records` each find their own shape in that,
and `cells` and `notation` say what a cell means. Every failure is an `InputError`.
"""

from dnorta.readers.columns import Column
from dnorta.readers.matrix import read_matrix
from dnorta.readers.observations import read_column
from dnorta.readers.records import read_records

__all__ = ["Column", "read_column", "read_matrix", "read_records"]
