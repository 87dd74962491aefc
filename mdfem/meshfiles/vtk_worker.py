"""A program that reads VTK files for `vtk_process`.

It takes pickled requests on its input, and answers with arrays or with VTK's complaint.
"""

import os
import pickle
import re
import resource
import sys
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkIntArray, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

_MESHIO_TYPE = re.compile(rb" vtktype(u?)int(8|16|32)\b")
_KINDS_OF_ARRAY = "Scalars Vectors Normals Tensors ColorScalars TCoords Fields"
_COMPLAINT = re.compile(
    r"^(?:ERROR|Generic Warning): In .*\n(?:\w+ \(\w+\): )?(.*)", re.MULTILINE
)


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # VTK may print
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    answer: object = "ready"
    while True:
        pickle.dump(answer, answers, protocol=5)
        answers.flush()
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        answer = _read(*request)


def _read(path: str, as_image: bool, memory: int) -> dict[str, Any] | str:
    # A damaged count can ask for all the memory there is. No compression gains more.
    limit = 4 * 2**30 + min(1000 * os.path.getsize(path), memory)
    with suppress(ValueError, OSError):
        hard_limit = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (limit, hard_limit))
    reader = _reader_for(Path(path).suffix.lower())
    log = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(log)
    with _in_vtk_s_words(path) as readable:
        reader.SetFileName(readable)
        reader.Update()
    # VTK reports damage, and then returns what it had read until there.
    if complaint := _COMPLAINT.search(_text(log.GetOutput())):
        return complaint[1]
    dataset = reader.GetOutputDataObject(0)
    if dataset is not None and not dataset.IsA("vtkDataSet"):
        dataset = _merged(dataset)
    if dataset is None or not dataset.GetNumberOfCells():
        return "it holds no cells"
    notices = []
    if hasattr(reader, "GetNumberOfSteps") and reader.GetNumberOfSteps() > 1:
        notices.append(
            "the file holds a series in time, of which the first step was read"
        )
    if as_image:
        return _image(dataset)
    return _mesh(dataset) | {"notices": notices}


def _reader_for(suffix: str) -> Any:
    if suffix in (".vtkhdf", ".hdf"):
        from vtkmodules.vtkIOHDF import vtkHDFReader

        return vtkHDFReader()
    if suffix != ".vtk":
        return vtkXMLGenericDataObjectReader()
    reader = vtkDataSetReader()
    # Or else it takes only the first array of each kind.
    for kind in _KINDS_OF_ARRAY.split():
        getattr(reader, f"ReadAll{kind}On")()
    return reader


def _merged(composite: Any) -> Any:
    """One grid of the partitions or blocks of a VTKHDF file."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    append, parts = vtkAppendFilter(), composite.NewIterator()
    parts.InitTraversal()
    while not parts.IsDoneWithTraversal():
        append.AddInputData(parts.GetCurrentDataObject())
        parts.GoToNextItem()
    append.Update()
    return append.GetOutput()


def _image(image: Any) -> dict[str, Any]:
    matrix = image.GetIndexToPhysicalMatrix()
    affine = np.array([[matrix.GetElement(i, j) for j in range(4)] for i in range(4)])
    affine[:3, 3] += affine[:3, :3] @ image.GetExtent()[::2]
    return {
        "shape": image.GetDimensions(),
        "affine": affine,
        "by_cell": _arrays(image.GetCellData()),
        "by_point": _arrays(image.GetPointData()),
    }


def _mesh(dataset: Any) -> dict[str, Any]:
    of_file = _arrays(dataset.GetFieldData())
    is_surface = bool(dataset.IsA("vtkPolyData"))
    lists: list[tuple[Any, Any]]
    if is_surface:
        # In the order of the arrays by cell, with VTK's types of any size.
        lists = [
            (2, dataset.GetVerts()),
            (4, dataset.GetLines()),
            (7, dataset.GetPolys()),
            (6, dataset.GetStrips()),
        ]
    else:
        dataset = _unstructured(dataset)
        lists = [(_cell_types(dataset), dataset.GetCells())]
    return {
        "points": vtk_to_numpy(dataset.GetPoints().GetData()),
        "cells": [(types, *_offsets_and_nodes(cells)) for types, cells in lists],
        "by_cell": _arrays(dataset.GetCellData()),
        "by_point": _arrays(dataset.GetPointData()),
        "of_file": of_file,
        "is_surface": is_surface,
    }


@contextmanager
def _in_vtk_s_words(path: str) -> Iterator[str]:
    """The file, or a copy without a byte-order mark and meshio's names for types."""
    content, changes = b"", 0
    if path.lower().endswith(".vtk"):
        content, changes = _MESHIO_TYPE.subn(_vtk_type, Path(path).read_bytes())
    if not changes and not content.startswith(BOM_UTF8):
        yield path
        return
    with NamedTemporaryFile() as copy:
        copy.write(content.removeprefix(BOM_UTF8))
        copy.flush()
        yield copy.name


def _vtk_type(match: re.Match[bytes]) -> bytes:
    name = {b"8": b"char", b"16": b"short", b"32": b"int"}[match[2]]
    return b" unsigned_" + name if match[1] else b" " + name


def _unstructured(dataset: Any) -> Any:
    if dataset.IsA("vtkUnstructuredGrid"):
        return dataset
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    append = vtkAppendFilter()
    append.AddInputData(dataset)
    append.Update()
    return append.GetOutput()


def _cell_types(grid: Any) -> np.ndarray:
    try:
        return vtk_to_numpy(grid.GetCellTypes())
    except TypeError:  # older releases of VTK
        return vtk_to_numpy(grid.GetCellTypesArray())


def _offsets_and_nodes(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    offsets, nodes = cells.GetOffsetsArray(), cells.GetConnectivityArray()
    return vtk_to_numpy(offsets), vtk_to_numpy(nodes)


def _arrays(data: Any) -> dict[str, np.ndarray]:
    arrays = {}
    for number in range(data.GetNumberOfArrays()):
        array = data.GetAbstractArray(number)
        arrays[_text(array.GetName()) or f"array_{number + 1}"] = _values(array)
    return arrays


def _values(array: Any) -> np.ndarray:
    if array.IsA("vtkBitArray"):
        bits, array = array, vtkIntArray()
        array.DeepCopy(bits)
    if array.IsNumeric():
        return vtk_to_numpy(array)
    words = [_text(array.GetValue(i)).strip() for i in range(array.GetNumberOfValues())]
    return np.array(words, dtype=str).reshape(-1, array.GetNumberOfComponents())


def _text(value: Any) -> str:
    """VTK gives bytes for text that is not UTF-8."""
    if isinstance(value, bytes):
        return value.decode("cp1252", errors="replace")
    return str(value or "")


if __name__ == "__main__":
    serve()
