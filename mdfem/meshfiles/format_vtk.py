"""Legacy and XML VTK files. VTK itself reads them, in the separate process of `vtk_worker`."""

import atexit
import os
import pickle
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import numpy as np

from mdfem.meshfiles.arrays import tagged_mesh, unread_arrays
from mdfem.meshfiles.cell_lists import EMPTY, Listed, sort_cells
from mdfem.meshfiles.rawmesh import Arrays, MeshDefect, RawMesh, decode

_HIDDEN = 8 | 32  # in vtkGhostType: the cell is replaced by finer ones, or blanked
_LARGE = (
    10**6
)  # bytes. A worker is kept after a smaller file, since it takes longer to start than to read.
_ARRAY_NAME = re.compile(rb"""Array\s[^>]*?\bName\s*=\s*["']([^"']*)""")
_FLAT_POINTS = re.compile(
    rb"""<Points>\s*<DataArray[^>]*NumberOfComponents\s*=\s*["'][12]["']"""
)
_BROKEN = (EOFError, BrokenPipeError, pickle.UnpicklingError)


def read_vtk(path: Path) -> RawMesh:
    """Read a .vtu file in any number of pieces, or a legacy grid of any kind or POLYDATA."""
    if path.suffix.lower() == ".vtu":
        content = path.read_bytes()
        _check_xml(content)
        if _FLAT_POINTS.search(content):
            return _read_with_three_coordinates(path)
    else:
        path.open("rb").close()  # a file that cannot be opened is not a damaged one
    found = _WORKER.read(path.absolute())
    if isinstance(found, str):
        cause = (
            found.replace(str(path.absolute()), path.name)
            .partition(" for file:")[0]
            .strip()[:200]
        )
        raise MeshDefect(
            f"it is truncated, damaged or an unsupported kind of VTK file ({cause})"
        )
    # A mesh converted from gmsh can carry its names along, as arrays of a tag and a dimension.
    pairs = {
        name: v
        for name, v in found["of_file"].items()
        if v.size == 2 and v.dtype.kind in "iu"
    }
    tag_names = {
        (int(pair.flat[1]), int(pair.flat[0])): name for name, pair in pairs.items()
    }
    raw = tagged_mesh(
        found["points"],
        _cells(found),
        Arrays(found["by_cell"], found["by_point"]),
        tag_names,
    )
    used = {name for block in raw.blocks for name in block.groups}
    raw.notices.extend(
        unread_arrays("field", [name for name in found["of_file"] if name not in used])
    )
    return replace(raw, is_surface=found["is_surface"])


def _read_with_three_coordinates(path: Path) -> RawMesh:
    """Some programs leave z out of a flat mesh, which VTK refuses and meshio reads."""
    import meshio

    mesh = meshio.vtu.read(str(path))
    mesh.points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    with TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        meshio.vtu.write(str(copy), mesh)
        return read_vtk(copy)


def _check_xml(content: bytes) -> None:
    if b"</VTKFile>" not in content[-1000:]:
        raise MeshDefect(
            "it is truncated or no VTU file: it does not end with </VTKFile>"
        )
    # VTK takes the arrays of the first piece for those of all, and makes up values where one is missing.
    by_piece = []
    for piece in content.partition(b"<AppendedData")[0].split(b"<Piece")[1:]:
        if not re.match(rb"[^>]*NumberOfCells\s*=\s*.0\D", piece):
            by_piece.append({decode(name) for name in _ARRAY_NAME.findall(piece)})
    if by_piece and (odd := set.union(*by_piece) - set.intersection(*by_piece)):
        raise MeshDefect(
            f"only some of its pieces have the arrays {', '.join(sorted(odd))}; give all the same"
        )


def _cells(found: dict[str, Any]) -> list[Listed]:
    lists, total = [], 0
    for their_types, offsets, nodes in found["cells"]:
        count = len(offsets[1:])
        if np.ndim(their_types) and len(their_types) != count:
            raise MeshDefect(
                f"it is damaged: it has {count:,} cells, but types for {len(their_types):,}"
            )
        lists.append(
            (
                np.broadcast_to(their_types, count),
                total + offsets[:-1],
                np.diff(offsets),
                nodes,
            )
        )
        total += len(nodes)
    types, starts, sizes, nodes = (
        np.concatenate(parts, dtype=np.int64) for parts in zip(*lists, strict=True)
    )
    if "vtkGhostType" in found["by_cell"]:
        types[found["by_cell"]["vtkGhostType"].astype(int) & _HIDDEN > 0] = EMPTY
    return sort_cells(types, starts, sizes, nodes)


class _Worker:
    """Starts `vtk_worker` when a file needs it."""

    def __init__(self) -> None:
        self._process: Any = None
        self._lock = Lock()

    def read(self, path: Path) -> dict[str, Any] | str:
        with self._lock:
            # An earlier file may have harmed a worker, so only the crash of a new one counts.
            if self._process is not None:
                with suppress(*_BROKEN):
                    return self._ask(path)
            self._start()
            try:
                return self._ask(path)
            except _BROKEN:
                return "VTK's reader crashed on it"

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.communicate()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("vtk_worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ
            | {
                "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
                "OPENBLAS_NUM_THREADS": "1",
            },
            start_new_session=True,  # out of the reach of Ctrl-C. It ends when its input closes.
        )
        try:
            self._ask(None)
        except _BROKEN:
            raise MeshDefect(
                "VTK, which reads it, cannot be loaded; install pyvista again"
            ) from None

    def _ask(self, path: Path | None) -> Any:
        keep = False
        try:
            if path is not None:
                self._process.stdin.write(pickle.dumps(str(path)))
                self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
            keep = path is None or path.stat().st_size < _LARGE
            return answer
        finally:
            if not keep:
                self.stop()


_WORKER = _Worker()
atexit.register(_WORKER.stop)
os.register_at_fork(after_in_child=_WORKER.__init__)  # type: ignore[misc]  # a child needs its own
