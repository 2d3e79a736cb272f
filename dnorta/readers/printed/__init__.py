"""Matrices as programs and journals print them, made plain before the matrix reader sees them."""
