"""OVITO's legends, with text that stays whole and plain."""

import math
from typing import Any

from ovito.modifiers import ColorCodingModifier
from ovito.qt_compat import QtCore
from ovito.vis import ColorLegendOverlay

DIGITS = 3  # in which the ends of a scale differ
ROW, TALLEST = 0.04, 0.9  # of the image's height, for one family and for all
LETTER = 0.7  # of a row
_PAD = "\u00a0\u00a0"  # OVITO draws text a little wider than the box to which it clips it.
_JOINER = "\u2060"  # has no width; after < or & it keeps Qt from seeing markup
_ALIGN = QtCore.Qt.AlignmentFlag


def color_legend(colors: ColorCodingModifier, title: str) -> ColorLegendOverlay:
    low, high = colors.start_value, colors.end_value
    digits = DIGITS + max(0, math.floor(math.log10(max(abs(low), abs(high)) / (high - low))))
    return ColorLegendOverlay(
        modifier=colors,
        title=_PAD + title.replace("<", "<" + _JOINER).replace("&", "&" + _JOINER) + _PAD,
        format_string=f"{_PAD}%.{digits + (digits > DIGITS)}g{_PAD}",
        alignment=_ALIGN.AlignHCenter | _ALIGN.AlignBottom,
        offset_y=0.02,
        legend_size=0.4,
        aspect_ratio=14,
        font_size=0.09,
        label_size=0.9,
        background_enabled=True,
        border_enabled=True,
    )


def family_legend(pipeline: Any, identifier: str, count: int) -> ColorLegendOverlay:
    """OVITO sizes the text and the swatches by the whole legend, which has `count` rows."""
    rows = max(1, count)
    return ColorLegendOverlay(
        pipeline=pipeline,
        property=f"{identifier}/Family",
        title=" ",
        orientation=QtCore.Qt.Orientation.Vertical,
        alignment=_ALIGN.AlignLeft | _ALIGN.AlignTop,
        offset_x=0.01,
        legend_size=min(ROW * rows, TALLEST),
        aspect_ratio=rows,
        font_size=LETTER / rows,
        label_size=0.9,
    )
