"""The legends of a view: OVITO's colour scale, and a key to the lines, the axes and the scale.

Saved scenes name this module, so it must not move.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import ovito
from ovito.modifiers import ColorCodingModifier
from ovito.qt_compat import QtCore, QtGui
from ovito.vis import ColorLegendOverlay, Viewport, ViewportOverlayInterface
from traits.api import Bool, Float, Str

from ovito_dld.modifiers.line_objects import color_key
from ovito_dld.ovito_tools.outputs import attribute_name, object_name

ASPECT = 1.5  # of the default image. In a narrower one, everything shrinks with the width.
DIGITS = 3  # in which the ends of a scale differ
MOST_ROWS = 14  # of the key to the lines
WIDEST_KEY = 0.3  # of the image's width
# In heights of an image of that aspect.
LETTER, MARGIN, ARROW, LONGEST_BAR = 0.028, 0.02, 0.055, 0.24

FONT = "DejaVu Sans"  # OVITO ships it, so pictures look alike whatever fonts a machine has.
_GLYPH = 0.62  # the width of a wide letter over its height
_JOINER = "\u2060"  # has no width; after < or & it keeps Qt from seeing markup
_ALIGN = QtCore.Qt.AlignmentFlag
_BACKING = QtGui.QColor(255, 255, 255, 220)


def color_legend(colors: ColorCodingModifier, title: str) -> ColorLegendOverlay:
    low, high = colors.start_value, colors.end_value
    digits = DIGITS + max(0, math.floor(math.log10(max(abs(low), abs(high)) / (high - low))))
    ends, pad = _padding(digits + 7), _padding(len(title))
    return ColorLegendOverlay(
        modifier=colors,
        title=pad + title.replace("<", "<" + _JOINER).replace("&", "&" + _JOINER) + pad,
        format_string=f"{ends}%.{digits + (digits > DIGITS)}g{ends}",
        alignment=_ALIGN.AlignHCenter | _ALIGN.AlignBottom,
        offset_y=0.02,
        legend_size=0.36,
        aspect_ratio=14,
        font_size=0.09,
        label_size=0.9,
        font=f"{FONT},9,-1,5,50,0,0,0,0,0",
        background_enabled=True,
        border_enabled=True,
    )


def _padding(letters: int) -> str:
    """With some fonts, OVITO draws each letter wider than the box to which it clips the text."""
    return "\u00a0" * (2 + letters // 4)


@contextmanager
def fitted(viewport: Viewport, width: int, height: int) -> Iterator[None]:
    """OVITO sizes the view and its colour scale by the image's height. Let both fit its width."""
    ovito.init_qt_app(False)
    _load_font()
    shrink = min(1, width / height / ASPECT)
    legends = [entry for entry in viewport.overlays if isinstance(entry, ColorLegendOverlay)]
    fov, before = viewport.fov, [(entry.legend_size, entry.font_size) for entry in legends]
    try:
        viewport.fov /= 1 if viewport.type == Viewport.Type.Perspective else shrink
        for entry in legends:
            entry.legend_size *= shrink
            room = 0.7 / (_GLYPH * max(1, len(entry.title)) * entry.legend_size / shrink)
            entry.font_size = min(entry.font_size, room)
        yield
    finally:
        viewport.fov = fov
        for entry, (size, font) in zip(legends, before, strict=True):
            entry.legend_size, entry.font_size = size, font


def _load_font() -> None:
    if not QtGui.QFontDatabase.hasFamily(FONT):
        path = Path(ovito.__file__).parent / "fonts" / "DejaVuSans.ttf"
        QtGui.QFontDatabase.addApplicationFont(str(path))


class KeyOverlay(ViewportOverlayInterface):
    """Draws the cell's axes, a scale bar, and what the colours of the lines stand for."""

    with_lines = Bool(False, label="Key to the lines")
    suffix = Str("", label="Name suffix")
    unit = Str("Å", label="Length unit")
    magnification = Float(1.0, label="Scene lengths per unit")

    def render(self, canvas: Any, *, data: Any, **kwargs: Any) -> None:
        _load_font()
        width, height = canvas.logical_size
        size = min(height, width / ASPECT)
        with canvas.qt_painter() as painter:
            _axes(painter, np.array(canvas.view_tm)[:, :3], height, size)
            if not canvas.is_perspective:
                per_pixel = 2 * canvas.field_of_view / height / self.magnification
                _scale_bar(painter, per_pixel, self.unit, (width, height), size)
            lines = data and data.lines.get(object_name("dld-lines", self.suffix))
            if self.with_lines and lines is not None and lines.count:
                color_by = data.attributes.get(attribute_name("color_lines", self.suffix))
                _key(painter, color_key(lines, color_by), width, size)


def _outline(text: str, letter: float) -> Any:
    """Text as a shape, whose width is exact at any size. Its baseline starts at the origin."""
    font, path = QtGui.QFont(FONT), QtGui.QPainterPath()
    font.setPixelSize(100)
    path.addText(0, 0, font, text)
    return QtGui.QTransform.fromScale(letter / 100, letter / 100).map(path)


def _write(painter: Any, shape: Any, x: float, y: float) -> None:
    """Centred on the point."""
    center = shape.boundingRect().center()
    painter.fillPath(shape.translated(x - center.x(), y - center.y()), QtGui.QColor("black"))


def _axes(painter: Any, turn: Any, height: float, size: float) -> None:
    arm, letter = ARROW * size, LETTER * size
    half = arm + 1.3 * letter
    x, y = MARGIN * size + half, height - MARGIN * size - half
    painter.fillRect(QtCore.QRectF(x - half, y - half, 2 * half, 2 * half), _BACKING)
    painter.setPen(QtGui.QPen(QtGui.QColor("black"), size / 350))
    for name, (right, up, towards) in zip("xyz", (turn / np.linalg.norm(turn[0])).T, strict=True):
        if (length := math.hypot(right, up)) > 0.2:
            painter.drawLine(QtCore.QLineF(x, y, x + arm * right, y - arm * up))
            reach = arm + 0.7 * letter / length
            _write(painter, _outline(name, letter), x + reach * right, y - reach * up)
        else:  # A dot for an axis that points at the viewer, and a ring for one that points away.
            painter.setBrush(QtGui.QColor("black" if towards > 0 else "white"))
            painter.drawEllipse(QtCore.QPointF(x, y), letter / 4, letter / 4)
            _write(painter, _outline(name, letter), x - 0.7 * letter, y + 0.7 * letter)


def _scale_bar(
    painter: Any, per_pixel: float, unit: str, corner: tuple[int, int], size: float
) -> None:
    most, letter = LONGEST_BAR * size * per_pixel, LETTER * size
    power = 10.0 ** math.floor(math.log10(most))
    length = max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9))
    bar, label = length / per_pixel, _outline(f"{length:g} {unit}".strip(), letter)
    half = max(bar, label.boundingRect().width()) / 2 + letter / 2
    x, y = corner[0] - MARGIN * size - half, corner[1] - MARGIN * size - letter
    painter.fillRect(QtCore.QRectF(x - half, y - 2 * letter, 2 * half, 3 * letter), _BACKING)
    painter.fillRect(QtCore.QRectF(x - bar / 2, y, bar, letter / 3), QtGui.QColor("black"))
    _write(painter, label, x, y - 0.9 * letter)


def _key(painter: Any, colors: dict[str, Any], width: float, size: float) -> None:
    rows: list[tuple[str, Any]] = list(colors.items())
    if len(rows) > MOST_ROWS:
        rows[MOST_ROWS - 1 :] = [(f"and {len(rows) - MOST_ROWS + 1} more", None)]
    letters = 2.5 + max(_outline(name, 1).boundingRect().right() for name, _ in rows)
    letter, margin = min(LETTER * size, WIDEST_KEY * width / letters), MARGIN * size
    box = QtCore.QRectF(margin, margin, letters * letter, (1.4 * len(rows) + 0.6) * letter)
    painter.fillRect(box, _BACKING)
    for k, (name, color) in enumerate(rows):
        x, y = margin + letter / 2, margin + (1.4 * k + 0.5) * letter
        if color is not None:
            painter.fillRect(QtCore.QRectF(x, y, letter, letter), QtGui.QColor.fromRgbF(*color))
        text = _outline(name, letter).translated(x + 1.5 * letter, y + 0.85 * letter)
        painter.fillPath(text, QtGui.QColor("black"))
