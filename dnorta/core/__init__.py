"""What every stage shares: the registry, parameters, limits, progress, threads and compiling."""
