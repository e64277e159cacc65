"""Separate rendered performers, open the report in Chromium and save a picture of it.

python benchmarks/report_screenshot.py --method fusion
"""

import argparse
import io
import os
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import seesep
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.media import write_video

MOST_BYTES = 300_000
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--method", default="fusion")
    add("--performers", nargs="+", default=["drum", "flute", "guitar"])
    add("--seconds", type=float, default=10.0)
    add("--seed", type=int, default=0)
    add("--chromium", default=os.environ.get("SEESEP_CHROMIUM") or shutil.which("chromium"))
    add("--keep", type=Path, metavar="DIR", help="where to keep the result itself")
    add("--output", type=Path, default=Path(__file__).parents[1] / "docs" / "report.png")
    args = parser.parse_args()
    if args.chromium is None:
        sys.exit("no Chromium on PATH: name one with --chromium")
    with tempfile.TemporaryDirectory() as scratch:
        stage = stage_ensemble(args.performers, args.seconds, args.seed, height_px=288)
        film, folder = Path(scratch) / "rendered performers.mp4", args.keep or Path(scratch) / "out"
        write_video(film, stage.video.frames(), stage.example(44_100).scene.audio, fps=25)
        separation = seesep.separate(film, method=args.method, duration_s=args.seconds)
        seesep.save(separation, folder, overwrite=True)
        picture = screenshot(folder / "report.html", args.chromium)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    args.output.write_bytes(compressed(picture))
    print(f"{args.output}: {args.output.stat().st_size // 1000} kB")


def screenshot(page_file: Path, chromium: str) -> Image.Image:
    """The page part of the way through, with the second player picked."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 1120, "height": 640})
        page.goto(page_file.resolve().as_uri())
        page.keyboard.press("2")
        page.evaluate("player.pause(), player.seek(0.4 * duration)")
        page.wait_for_timeout(500)
        timeline = page.locator("#timeline").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1120, "height": timeline["y"] + timeline["height"] + 12}
        content = page.screenshot(full_page=True, clip=clip)
        browser.close()
    return Image.open(io.BytesIO(content)).convert("RGB")


def compressed(picture: Image.Image) -> bytes:
    """A PNG with the largest palette that keeps it small enough for a README."""
    for colours in (256, 192, 128, 96, 64):
        content = io.BytesIO()
        picture.quantize(colours, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
            content, "PNG", optimize=True
        )
        if content.tell() < MOST_BYTES:
            return content.getvalue()
    sys.exit(f"the picture does not fit in {MOST_BYTES // 1000} kB")


if __name__ == "__main__":
    main()
