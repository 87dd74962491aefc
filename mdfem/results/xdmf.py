"""The XDMF index, which tells ParaView where each array of the binary files is."""

import re
import xml.etree.ElementTree as xml
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from mdfem.geometry.nodes import Array

_TOPOLOGIES = {1: "Polyvertex", 2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}
_NUMBER_TYPES = {"f": "Float", "i": "Int"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_HEAD = (
    '<?xml version="1.0"?>\n'
    "<!-- mdfem {kind}, format {version}; lengths in mm, times in s -->\n"
    '<Xdmf Version="2.0"><Domain>'
    '<Grid Name="tissue" GridType="Collection" CollectionType="Temporal">\n'
)
# On a fixed mesh, frames include the regions: their own attributes are just the fields.
_INCLUDE_REGIONS = (
    '<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" '
    'xpointer="xpointer(/Xdmf/Domain/Information/Attribute)"/>\n'
)


@dataclass(frozen=True)
class Stored:
    """An array in a binary file, whose name is relative to the result folder."""

    file: str
    dtype: str
    offset: int
    shape: tuple[int, ...]

    @property
    def end(self) -> int:
        """The offset of whatever follows it."""
        return self.offset + np.dtype(self.dtype).itemsize * prod(self.shape)

    def read(self, folder: Path) -> Array:
        count = prod(self.shape)
        values = np.fromfile(folder / self.file, self.dtype, count, offset=self.offset)
        return values.reshape(self.shape)


@dataclass(frozen=True)
class RegionNumbers:
    """The regions as a viewer sees them: numbers on the cells.

    The first of `names` has the number 1, and 0 is no region. Regions that overlap
    are in different `layers`.
    """

    names: Sequence[str] = ()
    layers: Sequence[Stored] = ()


@dataclass(frozen=True)
class Frame:
    """Where the mesh and the fields of one time are; on its own mesh, regions too."""

    time: float
    points: Stored
    cells: Stored
    fields: Mapping[str, Stored]
    regions: RegionNumbers = RegionNumbers()


def index_text(
    frames: Sequence[Frame],
    regions: RegionNumbers,
    kind: str = "fields",
    version: int = 1,
) -> str:
    """`regions` are those that all frames share."""
    parts = [_HEAD.format(kind=kind, version=version)]
    for frame in frames:
        parts.append(_frame_text(frame, bool(regions.layers)))
    parts.append("</Grid>")
    if regions.names:
        parts.append(_regions_text(regions))
    parts.append("</Domain></Xdmf>\n")
    return "".join(parts)


def read_frames(path: Path) -> list[Frame]:
    frames = []
    for grid in xml.parse(path).findall("Domain/Grid/Grid"):
        time, topology, geometry = grid[:3]
        fields = {}
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center") != "Cell":
                fields[attribute.attrib["Name"]] = _stored(attribute[0])
        points, cells = _stored(geometry[0]), _stored(topology[0])
        frames.append(Frame(float(time.attrib["Value"]), points, cells, fields))
    if not frames:
        raise ValueError("an index has at least one frame")
    return frames


def read_times(path: Path) -> list[float]:
    """The frames' times. It is much quicker than `read_frames`, and takes damage."""
    times = re.findall(rb'<Time Value="(\d[\d.e+-]*)"', path.read_bytes())
    return list(map(float, times))


def _frame_text(frame: Frame, has_regions: bool) -> str:
    count, corners = frame.cells.shape
    text = (
        f'<Grid Name="tissue" GridType="Uniform"><Time Value="{frame.time:.15g}"/>\n'
        f'<Topology TopologyType="{_TOPOLOGIES[corners]}" NodesPerElement="{corners}" '
        f'NumberOfElements="{count}">{_item(frame.cells)}</Topology>\n'
        f'<Geometry GeometryType="XYZ">{_item(frame.points)}</Geometry>\n'
    )
    for name, values in frame.fields.items():
        text += _attribute(name, values, "Node")
    if has_regions:
        text += _INCLUDE_REGIONS
    return text + _layers_text(frame.regions) + "</Grid>\n"


def _regions_text(regions: RegionNumbers) -> str:
    text = '\n<Information Name="regions" Value="numbers on the cells; 0 is none">\n'
    for number, name in enumerate(regions.names, 1):
        text += f'<Information Name="{number}" Value={_quoted(name)}/>\n'
    return text + _layers_text(regions) + "</Information>\n"


def _layers_text(regions: RegionNumbers) -> str:
    text = ""
    for number, layer in enumerate(regions.layers, 1):
        name = "region" if number == 1 else f"region_{number}"
        text += _attribute(name, layer, "Cell")
    return text


def _attribute(name: str, values: Stored, centre: str) -> str:
    kind = "Scalar" if len(values.shape) == 1 else "Vector"
    return (
        f'<Attribute Name={_quoted(name)} AttributeType="{kind}" Center="{centre}">'
        f"{_item(values)}</Attribute>\n"
    )


def _quoted(name: str) -> str:
    return quoteattr(_NOT_IN_XML.sub("\ufffd", name))


def _item(values: Stored) -> str:
    dtype = np.dtype(values.dtype)
    dimensions = " ".join(map(str, values.shape))
    return (
        '<DataItem Format="Binary" Endian="Little" '
        f'NumberType="{_NUMBER_TYPES[dtype.kind]}" Precision="{dtype.itemsize}" '
        f'Dimensions="{dimensions}" Seek="{values.offset}">{values.file}</DataItem>'
    )


def _stored(item: xml.Element) -> Stored:
    kind = item.attrib["NumberType"][0].lower()
    dtype = f"<{kind}{item.attrib['Precision']}"
    shape = tuple(map(int, item.attrib["Dimensions"].split()))
    return Stored(str(item.text), dtype, int(item.attrib["Seek"]), shape)
