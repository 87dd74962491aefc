"""PNG and TIFF pictures and stacks, which Pillow reads.

A picture lies as it is seen: x runs to the right and y up, from its lower left corner.
The pages of a stack go up along z. The unit of length is the width of a pixel.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageOps

from mdfem.meshfiles.guards import require_room_for_image
from mdfem.meshfiles.image import Image
from mdfem.meshfiles.rawmesh import MeshDefect, tag_name

_DESCRIPTION, _X_RESOLUTION, _Y_RESOLUTION = 270, 282, 283  # TIFF's tags
_UNITS = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "meter": 1.0}
_MICROMETRE = re.compile(r"microns?|(µ|μ|Âµ|\\u00b5|&#181;)m", re.IGNORECASE)
_GREY = ("1", "L", "I", "F", "I;16", "I;16L", "I;16B", "I;16N")
_OPAQUE_BLACK = 1 << 24  # stands for a colour or value of 0 that is not background

type Picture = PIL.Image.Image


def read_picture(path: Path, as_labels: bool = True) -> Image:
    """Read a mask, with 0 for its background; or else a picture's values as they
    are."""
    with _opened(path) as picture:
        count = getattr(picture, "n_frames", 1)
        description = str(getattr(picture, "tag_v2", {}).get(_DESCRIPTION, ""))
        _require_plain_stack(description, count)
        pixel_bytes = 1 if picture.mode in ("1", "L") else 4
        require_room_for_image((*picture.size, count), pixel_bytes)
        sizes = _pixel_sizes(picture, description)
        pages = _pages(picture, count)
        if as_labels:
            values, is_coloured, notices = _labels(pages)
        else:
            values, is_coloured, notices = _intensities(pages), False, []

    # From (page, row, column) to (x, y, z).
    values = np.moveaxis(values[:, ::-1], [2, 1, 0], [0, 1, 2])
    unit, sides = None, np.ones(3)
    if sizes is not None:
        unit, sides = sizes[0], np.array(sizes) / sizes[0]
    elif count > 1:
        notices.append("the stack states no spacing, so its voxels are taken as cubes")
    affine = np.diag([*sides, 1.0])
    dimension = 2 if count == 1 else 3
    affine[:dimension, 3] = sides[:dimension] / 2

    def name_of(label: int) -> str:
        if is_coloured:
            return f"colour_{label % _OPAQUE_BLACK:06x}"
        return tag_name(0 if label == _OPAQUE_BLACK else label)

    return Image(values, affine, unit, None, dimension, 0, name_of, notices)


@contextmanager
def _opened(path: Path) -> Iterator[Picture]:
    """Pillow's limit on the size gives way to the one that the manual states."""
    limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
    try:
        with PIL.Image.open(path, formats=["PNG", "TIFF"]) as picture:
            yield picture
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = limit


def _pages(picture: Picture, count: int) -> list[Picture]:
    first = picture.size, picture.mode
    pages = []
    for number in range(count):
        picture.seek(number)
        if (picture.size, picture.mode) != first:
            raise MeshDefect("its pages differ in size or kind, so they form no stack")
        pages.append(PIL.ImageOps.exif_transpose(picture))
    return pages


def _require_plain_stack(description: str, count: int) -> None:
    """ImageJ and OME keep channels and times as further pages."""
    pattern = r'\b(channels|frames|SizeC|SizeT)="?(\d+)'
    for key, number in re.findall(pattern, description):
        is_colour = key == "SizeC" and re.search(r'SamplesPerPixel="[34]', description)
        if int(number) > 1 and count > 1 and not is_colour:
            raise MeshDefect(
                f"its pages are channels or times ({key} = {number}), not slices; "
                "save one of them"
            )
    stated = re.search(r"\bimages=(\d+)", description)
    if stated and int(stated[1]) > count:
        raise MeshDefect(
            f"it states {stated[1]} pages, of which {count} can be read; "
            "save it as an ordinary TIFF stack"
        )


def _pixel_sizes(picture: Picture, description: str) -> list[float] | None:
    """Along x, y and z in m, from ImageJ or OME. Dots per inch only serve printing."""
    description = _MICROMETRE.sub("um", description)
    if description.startswith("ImageJ"):
        keys = dict(re.findall(r"(\w+)=(.*)", description))
        unit, tags = keys.get("unit", "").strip(), getattr(picture, "tag_v2", {})
        across = float(tags.get(_X_RESOLUTION, 1))
        down = float(tags.get(_Y_RESOLUTION, across))
        lengths = [1 / across, 1 / down, abs(float(keys.get("spacing", 1)))]
        units = [keys.get(f"{axis}unit", unit).strip() for axis in "xyz"]
    else:
        keys = dict(re.findall(r'PhysicalSize(\w+)="([^"]*)"', description))
        if "X" not in keys:
            return None
        for axis in {"Y", "Z"} - set(keys):
            keys |= {axis: keys["X"], f"{axis}Unit": keys.get("XUnit", "um")}
        lengths = [float(keys[axis]) for axis in "XYZ"]
        units = [keys.get(f"{axis}Unit", "um") for axis in "XYZ"]
    if not set(units) <= set(_UNITS):
        return None
    return [length * _UNITS[unit] for length, unit in zip(lengths, units, strict=True)]


def _intensities(pages: list[Picture]) -> np.ndarray:
    if pages[0].mode in _GREY:
        return np.stack([np.asarray(page) for page in pages])
    colours = np.stack([np.asarray(page.convert("RGB")) for page in pages])
    return colours[..., 0] if _is_grey(colours) else colours


def _is_grey(colours: np.ndarray) -> bool:
    return bool((colours[..., 1:3] == colours[..., :1]).all())


def _labels(pages: list[Picture]) -> tuple[np.ndarray, bool, list[str]]:
    """A label for each pixel, whether the labels are colours, and notices."""
    mode, is_coloured = pages[0].mode, False
    if mode in _GREY or mode == "P":
        labels = np.stack([np.asarray(page) for page in pages])
        if mode == "1":
            labels = labels.astype(np.uint8)
    else:
        colours = np.stack([np.asarray(page.convert("RGB")) for page in pages])
        labels, is_coloured = colours[..., 0], not _is_grey(colours)
        if is_coloured:
            labels = labels.astype(np.int32) << 8 | colours[..., 1]
            labels = labels << 8 | colours[..., 2]

    is_background = _background(pages, labels)
    if is_background is not None:
        labels = labels.astype(np.int32)
        labels[labels == 0] = _OPAQUE_BLACK
        labels[is_background] = 0
    rim = [labels[:, 0], labels[:, -1], labels[:, :, 0], labels[:, :, -1]]
    notices = []
    if all(side.all() for side in rim) and not labels.all():
        notices.append(
            "black or transparent pixels are background, so the tissue surrounds them; "
            "if they are meant as the tissue, invert the mask"
        )
    return labels, is_coloured, notices


def _background(pages: list[Picture], labels: np.ndarray) -> np.ndarray | None:
    """The transparent pixels, or a palette's black; None if it is just the label 0."""
    first = pages[0]
    if first.has_transparency_data:
        if first.mode in _GREY:
            is_clear = labels == first.info["transparency"]
        else:
            alpha = [np.asarray(page.convert("RGBA"))[..., 3] for page in pages]
            is_clear = np.stack(alpha) < 128
        if is_clear.any():
            return is_clear
    if first.mode == "P":
        # Programs that shrink a PNG put its colours in any order.
        is_black = ~np.reshape(first.getpalette() or [], (-1, 3)).any(axis=1)
        if not is_black[0] and (black := is_black.take(labels, mode="clip")).any():
            return black
    return None
