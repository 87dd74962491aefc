"""Overwriting removes just what mdfem wrote, and a kill on the way loses nothing."""

import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from PIL import Image
from support import SMALL, assert_same_run

import mdfem
from mdfem import InputError
from mdfem.cli.plot import plot
from mdfem.plots.album import Album
from mdfem.results import pictures

KEPT = Path(__file__).parent / "format1" / "run"
LONG = pytest.mark.validation
SHORT = {"time.end": "50 ms", "output.fields": "K_ecs_mM"}


def run(folder, changes=None, **options):
    changes = (
        SMALL
        | {"probes.near": "0.05 mm", "output.fields": "K_ecs_mM"}
        | (changes or {})
    )
    return mdfem.run(
        mdfem.load_case("mori2015", changes), folder, progress=False, **options
    )


def contents(folder):
    return {
        str(f.relative_to(folder)): f.read_bytes()
        for f in folder.rglob("*")
        if f.is_file()
    }


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    return dict.fromkeys(names, b"mine")


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return run(tmp_path_factory.mktemp("fresh"), SHORT)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")
    run(folder, {"output.figure": True})
    plot(folder, only=["profile", "animation"])
    for suffix in ("pdf", "svg"):
        plot(folder, only=["profile"], time="50 ms", suffix=suffix)
    return folder


@pytest.fixture
def folder(drawn, tmp_path):
    return shutil.copytree(drawn, tmp_path / "run")


def test_overwriting_leaves_what_a_fresh_run_writes(folder, fresh):
    put(
        folder,
        ["checkpoint.bin.part", "fields/000003.bin.part", "figures/budget.png.part"],
    )
    run(folder, SHORT, overwrite=True)
    assert contents(folder).keys() == contents(fresh.folder).keys()
    assert not (folder / "figures").exists()


def test_the_user_s_files_stay_whatever_their_names(folder, fresh):
    names = [
        "figures/budget.png",
        "figures/notes.txt",
        "figures/old/profile.png",
        "probes.csv.part",
    ]
    put(
        folder,
        [
            *names,
            "fields/000003.bin",
            "fields/000099.bin",
            "fields/7.bin",
            "profile.png",
        ],
    )
    shutil.copy(folder / "figures/profile.png", folder / "figures/profile_t9s.png")
    edited = folder / "figures/profile_t0.05s.svg"
    edited.write_text(edited.read_text().replace("#ffffff", "#eeeeee"))
    before = contents(folder)
    mine = [name for name, data in before.items() if data == b"mine"]
    mine += ["figures/profile_t9s.png", "figures/profile_t0.05s.svg"]
    run(folder, SHORT, overwrite=True)
    after = contents(folder)
    assert after.keys() == {*contents(fresh.folder), *mine}
    assert all(after[name] == before[name] for name in mine)


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}])
@pytest.mark.parametrize(
    "name",
    [
        *(
            "probes.csv",
            "budget.csv",
            "profile.png",
            "summary.json",
            "fields.xdmf",
            "checkpoint.bin",
        ),
        *("fields", "fields/mesh.bin", "fields/000000.bin"),
    ],
)
def test_a_file_in_the_way_is_named_and_kept(tmp_path, name, options):
    mine = put(tmp_path, [name])
    with pytest.raises(InputError, match=f"{name} was not written by a run"):
        run(tmp_path, {"output.figure": True}, **options)
    assert contents(tmp_path) == mine


@pytest.mark.parametrize("option", ["overwrite", "resume"])
@pytest.mark.parametrize("name", ["probes.csv", "profile.png", "fields/000004.bin"])
def test_a_file_in_the_way_among_results_costs_none_of_them(folder, name, option):
    put(folder, [name])
    before = contents(folder)
    with pytest.raises(InputError, match=f"{name} was not written by a run"):
        run(folder, {"output.figure": True, "time.end": "0.2 s"}, **{option: True})
    assert contents(folder) == before


def test_a_copy_of_a_run_s_table_or_a_link_to_it_is_the_user_s(folder, tmp_path):
    (tmp_path / "other").mkdir()
    shutil.copy(folder / "probes.csv", tmp_path / "other")
    with pytest.raises(InputError, match=r"probes\.csv was not written by a run"):
        run(tmp_path / "other", overwrite=True)
    (folder / "probes.csv").unlink()
    (folder / "probes.csv").symlink_to(tmp_path / "other/probes.csv")
    with pytest.raises(InputError, match=r"probes\.csv was not written by a run"):
        run(folder, overwrite=True)


def test_resuming_keeps_a_file_that_is_only_named_like_a_later_frame(folder):
    put(folder, ["fields/000099.bin"])
    assert run(folder, {"time.end": "0.15 s"}, resume=True).times[-1] == 0.15
    assert (folder / "fields/000099.bin").read_text() == "mine"


def test_plot_replaces_its_own_figures_and_not_the_user_s(folder):
    plot(folder, only=["profile"])
    put(folder, ["figures/probes.png"])
    before = contents(folder)
    with pytest.raises(InputError, match=r"probes\.png is not as mdfem drew it"):
        plot(folder)
    assert contents(folder) == before


def test_a_seal_changes_no_pixel(tmp_path):
    frames = [Image.new("RGB", (4, 3), colour) for colour in ("red", "blue")]
    for name in ("profile.png", "animation_K.gif"):
        with pictures.drafted(tmp_path / name) as draft:
            frames[0].save(draft, save_all=True, append_images=frames[1:])
        with Image.open(tmp_path / name) as picture:
            picture.verify()  # the checksums of a PNG
        with Image.open(tmp_path / name) as picture:
            picture.seek(1)
            assert (
                picture.n_frames == 2
                and picture.convert("RGB").tobytes() == frames[1].tobytes()
            )


@LONG
def test_a_folder_of_the_first_release_loses_its_figures_and_keeps_the_user_s(
    tmp_path, fresh
):
    folder = shutil.copytree(KEPT, tmp_path / "run")
    album, figures = Album(mdfem.load(folder), ["K_ecs_mM"]), folder / "figures"
    figures.mkdir()
    for path in (folder / "profile.png", figures / "maps_t0.3s.pdf"):
        album.maps().savefig(path)
    album.probes().savefig(figures / "probes.svg")
    album.animate("K_ecs_mM", figures / "animation_K_ecs_mM.gif")
    mine = ["figures/budget.png", "figures/profile.pdf", "figures/wave.svg"]
    for name in mine:
        Figure().savefig(folder / name)
    run(folder, SHORT, overwrite=True)
    assert contents(folder).keys() == {*contents(fresh.folder), *mine}


@pytest.mark.parametrize(
    "earlier",
    [
        "none",
        *(pytest.param(k, marks=LONG) for k in ("today's", "the first release's")),
    ],
)
def test_a_kill_at_any_moment_before_the_first_checkpoint_resumes_afresh(
    earlier, folder, fresh, tmp_path, monkeypatch
):
    """A kill leaves the files as they are, so a copy before each change is like one."""
    if earlier != "today's":
        shutil.rmtree(folder)
    if earlier == "the first release's":
        shutil.copytree(KEPT, folder)
    mine, states, has_checkpoint = put(folder, ["fields/000099.bin"]), [], False
    untouched = contents(folder).keys()

    def copying(operation):
        def copy_first(path, *arguments, **options):
            nonlocal has_checkpoint
            names = {
                name for name in contents(folder) if not name.startswith(".mdfem-lock")
            }
            if not has_checkpoint and names != untouched and names not in states:
                shutil.copytree(folder, tmp_path / f"killed{len(states)}")
                states.append(names)
            has_checkpoint |= arguments == (folder / "checkpoint.bin",)
            return operation(path, *arguments, **options)

        return copy_first

    with monkeypatch.context() as patch:
        for name in ("unlink", "replace"):
            patch.setattr(Path, name, copying(getattr(Path, name)))
        run(folder, SHORT, overwrite=True)
    assert len(states) > (3 if earlier == "none" else 12)
    for killed in tmp_path.glob("killed*"):
        with pytest.raises(InputError, match="holds no results"):
            mdfem.load(killed)
        resumed = run(killed, SHORT, resume=True)
        assert resumed.series("K_ecs_mM").tolist() == fresh.series("K_ecs_mM").tolist()
        assert contents(killed).keys() == {*contents(fresh.folder), *mine}


@pytest.mark.parametrize(
    ("lost", "changes"),
    [
        (["checkpoint.bin"], {"output.figure": True}),
        (["checkpoint.bin", "summary.json"], SHORT),
    ],
)
def test_results_whose_checkpoint_is_lost_are_not_started_afresh(
    folder, fresh, lost, changes
):
    for name in lost:
        (folder / name).unlink()
    before = contents(folder)
    with pytest.raises(
        InputError, match=r"holds results but no checkpoint.*--overwrite"
    ):
        run(folder, changes, resume=True)
    assert contents(folder) == before
    assert_same_run(run(folder, SHORT, overwrite=True), fresh, 0)
