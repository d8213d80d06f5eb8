"""The OVITO algorithms that the stages borrow, behind array interfaces."""

from ovito_dld.ovito_tools import library  # noqa: F401  (explains a missing system library)
