"""All pairs together: factors, free pairs, the repair, and proofs that a matrix is invalid."""
