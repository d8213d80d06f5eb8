"""The parameters of the search for dislocations. Like `parameters`, this imports nothing heavy."""

from dataclasses import dataclass

from ovito_dld.parameters import _parameter


@dataclass(frozen=True)
class CoreParameters:
    ramp_width: float = _parameter(
        0.0, "Cores", "Window ramp",
        "the width of the ring in which a Burgers vector is measured; 0: automatic", low=0.0,
    )  # fmt: skip
    voxel_size: float = _parameter(
        0.0, "Cores", "Voxel size", "of a grid that holds the Nye tensor; 0: no grid", low=0.0
    )
    source: str = _parameter(
        "", "Cores", "Source suffix",
        "the name suffix of the deformation outputs to use; empty: the latest",
    )  # fmt: skip
