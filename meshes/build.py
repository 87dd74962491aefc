"""Mesh the geometries in this folder with gmsh: python meshes/build.py [NAME ...]
--size 0.04 [--out DIR]"""

import argparse
import math
import sys
from pathlib import Path
from types import ModuleType

SOURCES = Path(__file__).resolve().parent
NAMES = tuple(sorted(source.stem for source in SOURCES.glob("*.geo")))
DEFAULT_SIZE = 0.04  # mm

# A size given in metres by mistake would otherwise fill the memory.
MAX_CELLS = 50_000_000


class BuildError(Exception):
    """A mesh could not be built. The message says why."""


def build(name: str, size: float = DEFAULT_SIZE, out: Path | None = None) -> Path:
    """Mesh NAME.geo with edges of about `size` mm, and return the path of NAME.msh in
    the folder `out`."""
    _check_name(name)
    if not 0 < size < math.inf:
        raise BuildError(f"the size must be a length in mm above 0, found {size}")
    gmsh = _import_gmsh()
    target = Path(out or SOURCES) / f"{name}.msh"
    # The user's own gmsh settings would change the mesh.
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(SOURCES / f"{name}.geo"))
        _check_size(gmsh, size)
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(target))
    except Exception as error:  # gmsh raises nothing narrower
        raise BuildError(f"cannot build {target}: {error}") from error
    finally:
        gmsh.finalize()
    return target


def _check_name(name: str) -> None:
    if name not in NAMES:
        raise BuildError(f"unknown geometry '{name}'; known: {', '.join(NAMES)}")


def _check_size(gmsh: ModuleType, size: float) -> None:
    dim = gmsh.model.getDimension()
    box = gmsh.model.getBoundingBox(-1, -1)
    spans = sorted(high - low for low, high in zip(box[:3], box[3:], strict=True))[
        -dim:
    ]
    # A square of side `size` holds about 2 triangles, and a cube about 6 tetrahedra.
    smallest = (math.factorial(dim) * math.prod(spans) / MAX_CELLS) ** (1 / dim)
    if size < smallest:
        raise BuildError(
            f"a size of {size:g} mm would pass the limit of {MAX_CELLS:,} cells; "
            f"the smallest for this geometry is about {smallest:.2g} mm"
        )


def _import_gmsh() -> ModuleType:
    try:
        import gmsh
    except ImportError as error:
        raise BuildError("building meshes needs gmsh: pip install gmsh") from error
    except OSError as error:
        raise BuildError(
            f"gmsh is installed but cannot load a system library ({error}). On Debian "
            "or Ubuntu: "
            "apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 "
            "libgomp1"
        ) from error
    return gmsh


def main(arguments: list[str] | None = None) -> int:
    """Build the meshes that the command line names, and print their paths."""
    parser = argparse.ArgumentParser(
        description="Mesh the geometries that come with mdfem."
    )
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"any of {', '.join(NAMES)} (default: all)",
    )
    parser.add_argument(
        "--size", type=float, default=DEFAULT_SIZE, help="in mm (default: %(default)s)"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: beside the sources"
    )
    options = parser.parse_args(arguments)
    try:
        for name in options.names:
            _check_name(name)
        for name in options.names or NAMES:
            print(build(name, options.size, options.out), flush=True)
    except BuildError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
