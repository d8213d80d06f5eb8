"""The ideal lattices, and which of them a frame holds."""
