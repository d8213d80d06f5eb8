"""How the work runs: compiled kernels, threads, progress and the memory guard."""
