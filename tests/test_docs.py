"""The manual's examples work as they are printed."""

import re
import runpy
import shlex
import sys

import pytest
from support import ROOT, finish, mdfem_command, start

import mdfem

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```",
        page.read_text(encoding="utf-8"),
        re.MULTILINE | re.DOTALL,
    )


def cases(page):
    return [
        text
        for text in blocks(page, "toml")
        if re.search(r"^(extends|format) =", text, re.MULTILINE)
    ]


def pages_with(find):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if find(page)], ids=lambda page: page.name
    )


def mesh_for(text, folder):
    """Build the geometry that a case names, if it names one."""
    if named := re.search(r'^file = "(meshes/(\w+)\.msh)"', text, re.MULTILINE):
        pytest.importorskip("gmsh")
        runpy.run_path(str(ROOT / "meshes" / "build.py"))["build"](
            named[2], out=folder / "meshes"
        )


@pages_with(lambda page: blocks(page, "python"))
def test_the_python_of_a_page_runs_in_order(page, tmp_path):
    (tmp_path / "page.py").write_text(
        "\n".join(blocks(page, "python")), encoding="utf-8"
    )
    done = finish(start([sys.executable, "page.py"], cwd=tmp_path))
    assert done.returncode == 0, done.stderr


@pages_with(cases)
def test_the_cases_of_a_page_pass_the_check(page, tmp_path):
    from mdfem.studies.check import check

    for text in cases(page):
        mesh_for(text, tmp_path)
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        assert check(mdfem.load_case(tmp_path / "case.toml")).endswith("ready to run.")


@pytest.mark.validation
def test_the_tutorial_does_what_it_says(tmp_path):
    page = ROOT / "docs" / "tutorial.md"
    for name, text in zip(("sheet", "drop"), cases(page), strict=True):
        mesh_for(text, tmp_path)
        (tmp_path / f"{name}.toml").write_text(text, encoding="utf-8")
    for line in [
        *"".join(blocks(page, "sh")).replace("\\\n", "").splitlines(),
        "mdfem run drop.toml",
    ]:
        done = mdfem_command(*shlex.split(line, comments=True)[1:], cwd=tmp_path)
        assert done.returncode == 0, f"{line}\n{done.stderr}"

    plain, coupled, sheet, drop = (
        mdfem.load(tmp_path / "results" / name).summary
        for name in ("mori2015", "coupled", "sheet", "drop")
    )
    assert coupled["wave_speed_mm_per_min"] > 1.05 * plain["wave_speed_mm_per_min"]
    assert sheet["arrival_s"]["north"] < sheet["arrival_s"]["east"]
    assert drop["wave_speed_mm_per_min"] == pytest.approx(6, rel=0.2)
