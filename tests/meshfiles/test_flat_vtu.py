import pytest

from mdfem.geometry.simplices import measures
from mdfem.meshfiles.reading import read_mesh

TRIANGLES = """<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="4" NumberOfCells="2">
<Points><DataArray type="Float64" NumberOfComponents="2" format="ascii">0 0 3 0 3 1 0 2</DataArray></Points>
<Cells><DataArray type="Int64" Name="connectivity" format="ascii">0 1 2 0 2 3</DataArray>
<DataArray type="Int64" Name="offsets" format="ascii">3 6</DataArray>
<DataArray type="Int64" Name="types" format="ascii">5 5</DataArray></Cells>
<CellData><DataArray type="Int32" Name="tag" format="ascii">1 2</DataArray></CellData>
</Piece></UnstructuredGrid></VTKFile>
"""


def test_a_vtu_file_whose_points_have_no_z_is_a_flat_mesh(tmp_path):
    (tmp_path / "flat.vtu").write_text(TRIANGLES)
    mesh = read_mesh(tmp_path / "flat.vtu")
    areas = abs(measures(mesh.points, mesh.cells))
    assert mesh.gdim == 2
    assert {
        name: areas[cells].sum() for name, cells in mesh.regions.items()
    } == pytest.approx({"tag_1": 1.5, "tag_2": 3})
