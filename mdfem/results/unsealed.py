"""Knows the first release's pictures, which have no seal, by program and layout.

The numbers here are that release's, and do not follow those of `plots/`.
"""

import math
import re
import struct

_MAP = 4.4, 3.75  # inches. The panel of a map has this width or this height.
_PANELS = {
    "profile": (4.0, 2.7),
    "probes": (4.0, 2.7),
    "space-time": (4.2, 3.1),
    "budget": (5.8, 3.8),
}
_MOST_PANELS = 200
_VIEWS = ((800, 640), (1350, 640))  # pixels, from PyVista
_DPI, _SWEEP_DPI = 110, 130

_PAGE = re.compile(
    rb'/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]|viewBox="0 0 ([\d.]+) ([\d.]+)"'
)


def looks_drawn(name: str, data: bytes) -> bool:
    kind = re.split(r"[_.]", name)[0]
    suffix = name.rpartition(".")[2]
    if kind in ("arrival", "mesh"):
        return False  # that release did not draw them
    if suffix == "gif":
        return _is_animation(data)
    if suffix == "png":
        return _is_png(kind, data)
    page = _PAGE.search(data)
    if page is None or b"Matplotlib v" not in data or b"inkscape" in data:
        return False
    width, height = (float(points) / 72 for points in page.groups() if points)
    return _has_layout(kind, width, height)


def _is_png(kind: str, data: bytes) -> bool:
    if not data.startswith(b"\x89PNG") or len(data) < 200:
        return False
    head = data[:200]
    size = struct.unpack(">II", data[16:24])
    if b"Software\0Matplotlib" not in head:
        return kind == "view" and size in _VIEWS
    dpi = _SWEEP_DPI if kind == "sweep" else _DPI
    return b"pHYs" + struct.pack(">I", round(dpi / 0.0254)) in head


def _is_animation(data: bytes) -> bool:
    """It loops, and has the size of a single panel."""
    if not data.startswith(b"GIF89a") or b"NETSCAPE2.0" not in data[:1000]:
        return False
    width, height = (pixels / _DPI for pixels in struct.unpack("<HH", data[6:10]))
    return any(_has_layout(kind, width, height, 1) for kind in ("profile", "maps"))


def _has_layout(
    kind: str, width: float, height: float, most: int = _MOST_PANELS
) -> bool:
    """Whether a page of these inches holds a title and a grid of this kind's panels."""
    panel_width, panel_height = _PANELS.get(kind, _MAP)
    for count in range(1, most + 1):
        columns, rows = _grid(count)
        same_width = abs(width - columns * panel_width) < 0.015
        same_height = abs(height - 0.3 - rows * panel_height) < 0.015
        if same_width and same_height:
            return True
        if kind not in _PANELS and (same_width or same_height):
            return True
    return False


def _grid(count: int) -> tuple[float, float]:
    """How many panels wide and high a page is. A lone panel is half as large again."""
    if count == 1:
        return 1.5, 1.5
    columns = min(count, 3)
    if count == 4:
        columns = 2
    elif count > 12:
        columns = 4
    return columns, math.ceil(count / columns)
