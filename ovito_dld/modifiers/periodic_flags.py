"""The modifier behind `--pbc`. Saved scenes name this module, so it must not move."""

from typing import Any

from ovito.data import DataCollection
from ovito.pipeline import ModifierInterface
from traits.api import Bool

from ovito_dld.errors import DLDError


class PeriodicFlagsModifier(ModifierInterface):
    """Sets the cell's periodic flags, which OVITO's readers would set anew in every frame."""

    x = Bool(True, label="Periodic along the first cell vector")
    y = Bool(True, label="Periodic along the second")
    z = Bool(True, label="Periodic along the third")

    def modify(self, data: DataCollection, **kwargs: Any) -> None:
        if data.cell is not None:
            data.cell_.pbc = self.x, self.y, self.z
        elif self.x or self.y or self.z:
            raise DLDError(
                "The file has no cell, so it cannot be periodic. Use a format that holds one, "
                "such as extended XYZ with a Lattice entry."
            )
