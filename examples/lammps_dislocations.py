"""Until the benchmarks import model_crystals."""

# ruff: noqa: F403
from model_crystals.dislocations import *
