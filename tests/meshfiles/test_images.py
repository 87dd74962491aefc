"""Images of labels become meshes in their right place."""

import gzip

import nibabel
import numpy as np
import pytest
import pyvista
from PIL import Image
from pytest import approx

import mdfem

# Turned about z, mirrored, and with voxels of 0.02 by 0.03 by 0.05 mm.
AFFINE = np.array(
    [[0.012, 0.024, 0, 1], [0.016, -0.018, 0, -2], [0, 0, 0.05, 3], [0, 0, 0, 1]]
)
LABELS = np.zeros((4, 3, 2), np.uint8)
LABELS[:3, 0, 0], LABELS[1, 1:, :] = 3, 41


def regions_of(path, **keys):
    """By name, the size and the centre of each region."""
    changes = {"mesh": {"file": str(path), **keys}, "time.end": "10 ms"}
    changes |= {"compartments.neuron.mechanisms.stimulus": "unset"}
    case = mdfem.load_case("mori2015", changes | {"output.figure": False})
    result = mdfem.run(case, path.parent / "out", progress=False)
    centres = result.points[result.cells].mean(axis=1)
    return {
        name: (region["size"], centres[result.region_cells[name]].mean(axis=0))
        for name, region in result.summary["regions"].items()
    }


def assert_voxels(found, affine):
    assert set(found) == {"tag_3", "tag_41"}
    for label in (3, 41):
        voxels = np.argwhere(label == LABELS)
        size, centre = found[f"tag_{label}"]
        assert size == approx(len(voxels) * 0.02 * 0.03 * 0.05, rel=1e-5)
        assert centre == approx((affine @ [*voxels.mean(axis=0), 1])[:3], abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nibabel.MGHImage, "aseg.mgz"),
        (nibabel.Nifti1Image, "labels.nii.gz"),
        (nibabel.Nifti2Image, "labels.nii"),
    ],
)
def test_a_volume_lies_where_its_affine_says(tmp_path, kind, name):
    volume = kind(LABELS, AFFINE)
    if kind is not nibabel.MGHImage:
        volume.header.set_xyzt_units("mm")
    volume.to_filename(tmp_path / name)
    assert_voxels(regions_of(tmp_path / name), AFFINE)


def test_a_vtk_image_has_its_labels_by_cell(tmp_path):
    image = pyvista.ImageData(dimensions=(5, 4, 3), spacing=(0.02, 0.03, 0.05))
    image.cell_data["label"] = LABELS.ravel(order="F")
    image.save(tmp_path / "labels.vti")
    affine = np.diag([0.02, 0.03, 0.05, 1])
    affine[:3, 3] = 0.01, 0.015, 0.025
    assert_voxels(regions_of(tmp_path / "labels.vti", unit="mm"), affine)


@pytest.mark.parametrize("name", ["mask.png", "mask.tif"])
def test_a_mask_lies_as_it_is_seen(tmp_path, name):
    pixels = np.zeros((4, 5), np.uint8)
    pixels[0, 3:] = 255  # the top right corner
    Image.fromarray(pixels).save(tmp_path / name)
    ((size, centre),) = regions_of(tmp_path / name, unit="20 um").values()
    assert size == approx(2 * 0.02**2)
    assert centre[:2] == approx([0.08, 0.07])


def test_a_huge_volume_is_refused_from_its_header(tmp_path):
    header = nibabel.Nifti1Image(LABELS, AFFINE).header
    header.set_data_shape((4000, 4000, 4000))
    (tmp_path / "huge.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(8)))
    with pytest.raises(mdfem.InputError, match="4,000 x 4,000 x 4,000 voxels"):
        regions_of(tmp_path / "huge.nii.gz")
