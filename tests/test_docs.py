import doctest
import re
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest
import torch

import seesep
from seesep.config import choices
from seesep.datasets.synthesis.stage.performance import stage_ensemble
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


# The page that trains has a test of its own, with fewer steps.
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem != "python"],
    ids=name_of,
)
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
    modules = {path.stem for path in (ROOT / "src/seesep/methods").glob("[!_]*")}
    assert modules - {"base", "partitions", "presets", "stems"} == set(choices("method"))


def test_every_file_that_the_manual_names_in_the_package_exists():
    text = "".join(page.read_text() for page in PAGES if page.name != "CHANGELOG.md")
    named = set(re.findall(r"`(?:src/seesep/)?((?:\w+/)+\w+\.(?:py|pt|npz))`", text))
    examples = ("split.py", "NAME.py", "model.pt")
    roots = (ROOT, ROOT / "src/seesep")
    missing = [name for name in named if not any((root / name).exists() for root in roots)]
    assert named and not [name for name in missing if not name.endswith(examples)]


@pytest.mark.parametrize(
    "path",
    [path for path in sorted((ROOT / "src").rglob("*.py")) if ">>> " in path.read_text()],
    ids=lambda path: path.stem,
)
def test_the_examples_in_docstrings_run(path):
    module = import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    failed, tried = doctest.testmod(module)
    assert tried and not failed
