"""Recognises the pictures of the first release, which carry no seal, by their program and layout.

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
    kind, suffix = re.split(r"[_.]", name)[0], name.rpartition(".")[2]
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
    head, size = data[:200], struct.unpack(">II", data[16:24])
    if b"Software\0Matplotlib" not in head:
        return kind == "view" and size in _VIEWS
    dpi = _SWEEP_DPI if kind == "sweep" else _DPI
    return b"pHYs" + struct.pack(">I", round(dpi / 0.0254)) in head


def _is_animation(data: bytes) -> bool:
    """It loops, and has the size of a single panel."""
    if not data.startswith(b"GIF89a") or b"NETSCAPE2.0" not in data[:1000]:
        return False
    width, height = (pixels / _DPI for pixels in struct.unpack("<HH", data[6:10]))
    return _has_layout("profile", width, height, 1) or _has_layout(
        "maps", width, height, 1
    )


def _has_layout(
    kind: str, width: float, height: float, most: int = _MOST_PANELS
) -> bool:
    """Whether a page of these inches holds a grid of this kind's panels, under a title."""
    for count in range(1, most + 1):
        if count == 1:
            columns = rows = 1.5
        else:
            columns = 2 if count == 4 else min(count, 3 if count <= 12 else 4)
            rows = math.ceil(count / columns)
        wanted = _PANELS.get(kind, _MAP)
        same_width = abs(width - columns * wanted[0]) < 0.015
        same_height = abs(height - 0.3 - rows * wanted[1]) < 0.015
        if same_width and same_height:
            return True
        if kind not in _PANELS and (same_width or same_height):
            return True
    return False
