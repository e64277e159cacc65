import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
import torch

import seesep
from seesep.config import choices
from seesep.datasets.stage import stage_ensemble
from seesep.media import write_video

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, duet = (
        tmp_path_factory.mktemp("docs"),
        stage_ensemble(["cello", "drum"], 2, 0, height_px=64),
    )
    write_video(folder / "duet.mp4", duet.video.frames(), duet.example(16_000).scene.audio, fps=25)
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_the_python_examples_run(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    for block in blocks(page, "python"):
        exec(block, {})


def test_the_method_of_the_architecture_page_separates(folder, monkeypatch):
    import yaml

    from seesep.api import open_scene
    from seesep.methods import build_method

    page, module = ROOT / "docs" / "architecture.md", ModuleType("seesep.methods.split")
    exec(blocks(page, "python")[0], vars(module))
    module.__spec__ = seesep.__spec__
    monkeypatch.setitem(sys.modules, module.__name__, module)
    scene = open_scene(folder / "duet.mp4")
    low, high = build_method(yaml.safe_load(blocks(page, "yaml")[0])).separate(scene).sources
    torch.testing.assert_close(
        low.audio.read() + high.audio.read(), scene.audio.read(), atol=5e-3, rtol=0
    )
    assert low.audio.read().diff().std() < high.audio.read().diff().std()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_a_listing_of_the_methods_shows_what_can_be_chosen():
    modules = {path.stem for path in (ROOT / "src/seesep/methods").glob("[!_]*.py")}
    assert modules - {"base", "stems"} == set(choices("method"))
