"""How the work runs: compiled kernels, threads, progress, memory and tiles."""
