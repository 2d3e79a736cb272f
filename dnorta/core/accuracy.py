"""The accuracy that dnorta promises. docs/accuracy.md derives each figure from the one before."""

#: A miss up to this is no miss.
EXACT = 1e-8


#: The error aimed at, relative to |x - median| + interquartile range. The promise is 1e-9.
TABLE_ERROR = 2e-11


#: The promised precision of a sampled value, relative to |x - median| + interquartile range.
VALUE_ERROR = 1e-9
