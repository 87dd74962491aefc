"""The XML of an XDMF file: its references, the files that it includes, and the numbers
of its DataItems."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from mdfem.meshfiles.guards import require_room_for_array
from mdfem.meshfiles.rawmesh import MeshDefect

_MAX_DEPTH = 8  # of references to references, and of files within files
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def option(element: Element, *names: str, default: str = "") -> str:
    """An XML attribute, in lower case.

    Versions 2 and 3 of XDMF have different names for many.
    """
    given = {key.lower(): value for key, value in element.attrib.items()}
    return (
        next((given[name.lower()] for name in names if name.lower() in given), default)
        .strip()
        .lower()
    )


def companions(path: Path) -> list[Path]:
    """The files that an XDMF file includes, and those that hold its numbers."""
    document = Document(path)
    return document.included + document.data_files()


class Document:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._target_folder = path.resolve().parent  # differs if the file is a link
        self.included: list[Path] = []
        self.root = self._load(path, 0)

    def part(self, grid: Element, tag: str) -> Element | None:
        """A grid's Topology or Geometry, be it its own or one that it refers to."""
        if (own := grid.find(tag)) is not None:
            return self._referred(own)
        for include in grid.findall("{*}include"):
            for element in _select(self.root, include.get("xpointer", "")):
                if element.tag == tag:
                    return self._referred(element)
        return None

    def items(self, parent: Element) -> list[np.ndarray]:
        """The numbers of each DataItem in an element."""
        found = [
            self._numbers(item) for item in self._referred(parent).findall("DataItem")
        ]
        if not found:
            raise MeshDefect(f"its {parent.tag} holds no DataItem")
        return found

    def data_files(self) -> list[Path]:
        """Those of its HDF5 and binary files that exist."""
        names = set()
        for item in self.root.iter("DataItem"):
            text, storage = (item.text or "").strip(), option(item, "Format")
            if storage.startswith(("hdf", "h5")):
                names.add(text.rpartition(":")[0])
            elif storage == "binary":
                names.add(text)
        return [file for name in sorted(names) if (file := self._find(name))]

    def _load(self, path: Path, depth: int) -> Element:
        root = ElementTree.parse(path).getroot()
        for parent in list(root.iter()):
            for include in parent.findall("{*}include[@href]"):
                other = path.parent / include.attrib["href"]
                if not other.is_file():
                    raise MeshDefect(
                        f"the file '{include.attrib['href']}' that it includes is "
                        "missing"
                    )
                if depth == _MAX_DEPTH:
                    raise MeshDefect(
                        f"its includes are nested deeper than the limit of {_MAX_DEPTH}"
                    )
                self.included.append(other)
                included = [self._load(other, depth + 1)]
                if "xpointer" in include.attrib:
                    included = _select(included[0], include.attrib["xpointer"])
                if not included:
                    raise MeshDefect(
                        f"what it includes from '{include.attrib['href']}' is not there"
                    )
                place = list(parent).index(include)
                parent[place : place + 1] = included
        return root

    def _referred(self, element: Element) -> Element:
        for _ in range(_MAX_DEPTH):
            if "Reference" not in element.attrib:
                return element
            path = element.attrib["Reference"]
            if path.upper() == "XML":
                path = (element.text or "").strip()
            if not (found := _select(self.root, path)):
                raise MeshDefect(
                    f"its {element.tag} refers to '{path}', which is not there"
                )
            element = found[0]
        raise MeshDefect(
            f"its references are nested deeper than the limit of {_MAX_DEPTH}"
        )

    def _numbers(self, item: Element) -> np.ndarray:
        item = self._referred(item)
        shape = [int(size) for size in option(item, "Dimensions", default="-1").split()]
        kind = option(item, "ItemType", "Type", default="uniform")
        if kind == "hyperslab":
            selection, source = self.items(item)
            start, stride, count = selection.astype(int).reshape(3, -1)
            return source[
                tuple(map(slice, start, start + stride * count, stride))
            ].reshape(shape)
        if kind != "uniform":
            raise MeshDefect(f"a DataItem of type '{kind}' is not supported")
        text, storage = (item.text or "").strip(), option(item, "Format", default="xml")
        if storage.startswith(("hdf", "h5")):
            return self._from_hdf(text)
        if storage == "binary":
            file, skipped = (
                self._companion(text),
                int(option(item, "Seek", default="0")),
            )
            return np.fromfile(
                file, _dtype(item), int(np.prod(shape)), offset=skipped
            ).reshape(shape)
        return (
            np.fromstring(text, sep=" ")
            .astype(_dtype(item).newbyteorder("="))
            .reshape(shape)
        )

    def _from_hdf(self, address: str) -> np.ndarray:
        name, _, dataset = address.rpartition(":")
        try:
            with h5py.File(self._companion(name), "r") as file:
                if dataset not in file:
                    raise MeshDefect(
                        f"its data file '{name}' does not hold '{dataset}'"
                    )
                stored = file[dataset]
                require_room_for_array(stored.shape, stored.dtype.itemsize)
                return np.asarray(stored[()])
        except OSError as error:
            raise MeshDefect(
                f"its data file '{name}' cannot be opened: {error}"
            ) from error

    def _find(self, name: str) -> Path | None:
        """Writers may give the path from where they ran, so try the bare name too."""
        for folder in (self._folder, self._target_folder):
            for file in (folder / name, folder / Path(name.replace("\\", "/")).name):
                if file.is_file():
                    return file
        return None

    def _companion(self, name: str) -> Path:
        if (file := self._find(name)) is None:
            raise MeshDefect(
                f"its data file '{name}' is missing; it belongs in {self._folder}"
            )
        return file


def _dtype(item: Element) -> np.dtype:
    name = option(item, "NumberType", "DataType", default="float")
    size = option(item, "Precision", default="1" if name.endswith("char") else "4")
    order = {"big": ">", "little": "<"}.get(option(item, "Endian"), "=")
    return np.dtype(order + _NUMBER_TYPES[name] + size)


def _select(root: Element, pointer: str) -> list[Element]:
    """The elements at an XPath or XPointer, as far as ElementTree follows these."""
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
    if steps := re.fullmatch(r"element\(((/\d+)+)\)", path):
        found = [root]
        for step in steps[1].split("/")[2:]:
            found = list(found[0])[int(step) - 1 : int(step)]
        return found
    path = re.sub(r"/\*\[self::.*\]$", "/*", path)  # the caller picks by tag
    above = Element("document")
    above.append(root)
    try:
        return above.findall("." + path)
    except (SyntaxError, TypeError):
        return []
