import meshio
import pytest


@pytest.fixture
def write(tmp_path):
    def write(points, cells, name="mesh.vtu", cell_data=None, **options):
        meshio.write(
            tmp_path / name, meshio.Mesh(points, cells, cell_data=cell_data), **options
        )
        return tmp_path / name

    return write


@pytest.fixture
def write_text(tmp_path):
    def write_text(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write_text


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"gmsh cannot be imported: {error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()
