"""The report page, opened from disk in Chromium. `SEESEP_CHROMIUM` names one not on PATH."""

import os
import shlex
import shutil
import time

import pytest

from seesep import load_result
from seesep.commands.main import main
from seesep.export import report
from seesep.export.report import write_report
from seesep.media import open_recording, write_video, write_wav
from seesep.media.video import read_picture

HOSTILE = "<img src=x onerror=alert(1)></script><!-- {{ 7*7 }} \"&amp;' 二重奏.mp4"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--mute-audio",
]
HEARD = """[...document.querySelectorAll("audio")]
    .filter((sound) => !sound.muted && sound.volume).map((sound) => sound.closest(".lane").id)"""
MEDIA = '[...document.querySelectorAll("audio, video")]'
TIMES = f"{MEDIA}.map((element) => element.currentTime)"
READY = f"{MEDIA}.every((element) => element.error || element.readyState > 1)"
RUNNING = f"{MEDIA}.every((element) => element.error || !element.paused)"


@pytest.fixture(scope="module")
def tab():
    chromium = os.environ.get("SEESEP_CHROMIUM") or shutil.which("chromium")
    if chromium is None:
        pytest.skip("no Chromium on PATH or in SEESEP_CHROMIUM")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page(viewport={"width": 800, "height": 560}, reduced_motion="reduce")
        browser.close()


@pytest.fixture
def visit(tab):
    """Opens a folder's page. It must raise no error, open no dialog and ask only for its files."""
    faults, asked, folders = [], [], ["data:"]
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        "console": lambda line: "Security Policy" in line.text and faults.append(line.text),
        "request": lambda request: asked.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def go(folder):
        folders.append(folder.as_uri())
        tab.goto((folder / "report.html").as_uri())
        until(tab, READY)
        return tab

    yield go
    tab.goto("about:blank")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not faults
    assert asked and all(url.startswith(tuple(folders)) for url in asked)


@pytest.fixture(scope="module")
def trio(separation_of, tmp_path_factory):
    separation = separation_of(seconds=20, name=HOSTILE, notes=[HOSTILE])
    return written(separation, tmp_path_factory.mktemp("trio") / "take #2? 100% é")


def written(separation, folder):
    for number, source in enumerate(separation.sources, 1):
        write_wav(folder / f"source_{number}.wav", source.audio)
    write_wav(folder / "rest.wav", separation.rest)
    write_report(separation, folder, shown_folder=folder)
    return folder


def until(page, condition):
    deadline = time.monotonic() + 30
    while not page.evaluate(condition):
        assert time.monotonic() < deadline, (condition, page.evaluate(TIMES))
        page.wait_for_timeout(50)


def click_picture(page, x, y):
    stage = page.locator("#stage").bounding_box()
    page.mouse.click(stage["x"] + stage["width"] * x / 160, stage["y"] + stage["height"] * y / 60)


def in_step(after_s):
    return f"Math.min(...{TIMES}) > {after_s} && Math.max(...{TIMES}) - Math.min(...{TIMES}) < 0.04"


def test_a_click_on_a_player_plays_only_them_in_step_with_the_picture(visit, trio):
    page = visit(trio)
    assert page.evaluate(HEARD) == ["mixture"]
    click_picture(page, 50, 30)  # the small box lies inside the large one
    assert page.evaluate(HEARD) == ["source_2"]
    until(page, in_step(0.2))
    assert page.evaluate("document.querySelector('#source_2 audio').webkitAudioDecodedByteCount")
    page.evaluate("player.seek(1)")
    until(page, RUNNING)
    page.evaluate("document.querySelector('video').currentTime += 0.3")
    page.evaluate("document.querySelector('#source_1 audio').currentTime += 5")
    until(page, f"{in_step(1.3)} && {RUNNING}")
    for place, heard in [((10, 50), "source_1"), ((125, 5), "source_3"), ((110, 30), "mixture")]:
        click_picture(page, *place)
        assert page.evaluate(HEARD) == [heard]


def test_solo_mute_and_volume(visit, trio):
    page = visit(trio)
    page.get_by_label("Mute Source 1").click()
    assert page.evaluate(HEARD) == ["source_2", "source_3", "rest"]
    page.get_by_label("Solo Source 1").click()
    page.get_by_label("Solo Rest").click()
    assert page.evaluate(HEARD) == ["source_1", "rest"]
    assert page.inner_text("#hearing") == "Hearing Source 1, Rest"
    page.click("#everything")
    assert page.evaluate(HEARD) == ["mixture"]
    page.get_by_label("Volume of Source 2").fill("50")
    assert page.evaluate(HEARD) == ["source_1", "source_2", "source_3", "rest"]
    assert page.evaluate("document.querySelector('#source_2 audio').volume") == 0.25


def test_the_faders_show_the_command_that_saves_their_balance(visit, trio):
    page = visit(trio)
    assert page.is_hidden("#remix")
    page.get_by_label("Volume of Source 2").fill("50")
    page.get_by_label("Mute Rest").click()
    words = ["seesep", "remix", str(trio), "--gain", "2=-12.0", "--mute", "rest", "-o", "remix.mp4"]
    assert shlex.split(page.inner_text("#remix code")) == words
    page.click("#remix button")
    assert shlex.split(page.evaluate("getSelection().toString()")) == words


def test_dragged_boxes_give_a_command_that_separates_with_them(visit, separation_of, tmp_path):
    scene, folder = separation_of(seconds=1).scene, tmp_path / "out"
    path = tmp_path / "it's $HOME.mkv"
    write_video(path, scene.video.frames(), scene.audio, fps=25)
    flags = ["--method=mel_nmf", "--set=iterations=2", "--duration=0.5"]
    main(["separate", str(path), "--sources", "3", *flags, "-o", str(folder)])
    page = visit(folder)
    stage = page.locator("#stage").bounding_box()
    for corners in [((90, 50), (170, 10)), ((10, 5), (40, 55))]:  # the first one leaves the picture
        for (x, y), press in zip(corners, (page.mouse.down, page.mouse.up), strict=True):
            page.mouse.move(
                stage["x"] + stage["width"] * x / 160, stage["y"] + stage["height"] * y / 60
            )
            press()
    assert page.evaluate(HEARD) == ["mixture"]
    _, *words = shlex.split(page.inner_text("#again code"))
    assert set(flags) < set(words)
    assert words[2:6] == ["--box", "90,10,70,40", "--box", "10,5,30,50"]
    main(words)
    assert len(load_result(tmp_path / "out-boxes").sources) == 2
    page.click("#clear-boxes")
    assert page.is_hidden("#again") and not page.locator(".drawn").count()


def test_a_box_follows_its_player_and_carries_the_label(visit, trio):
    page = visit(trio)
    mark, stage = page.locator(".player[data-lane=source_2]"), page.locator("#stage").bounding_box()
    assert mark.inner_text() == "2 bowed strings"
    assert page.inner_text("#source_2 h2") == "Bowed strings"
    page.evaluate("player.seek(13)")
    assert mark.is_hidden()
    page.evaluate("player.seek(15)")
    place = mark.bounding_box()
    found = (place["x"] - stage["x"], place["width"])
    assert [160 * side / stage["width"] for side in found] == pytest.approx([110, 20], abs=1)


def test_drawing_in_a_shot_with_fewer_players_first_goes_to_the_fullest(
    visit, separation_of, tmp_path
):
    separation = separation_of(seconds=14, path=tmp_path / "take.mp4")
    written(separation, tmp_path)
    write_report(separation, tmp_path, flags=[])
    page = visit(tmp_path)
    page.evaluate("player.seek(13)")
    stage = page.locator("#stage").bounding_box()
    for drawn in (0, 1):
        page.mouse.move(stage["x"] + 20, stage["y"] + 20)
        page.mouse.down()
        page.mouse.move(stage["x"] + 90, stage["y"] + 90)
        page.mouse.up()
        assert page.locator(".drawn").count() == drawn
        assert page.is_hidden("#other-shot") == bool(drawn)
        assert page.evaluate("player.time") == pytest.approx(7)


def test_the_keyboard_does_everything(visit, trio):
    page = visit(trio)
    press = page.keyboard.press
    press("ArrowRight")
    press("ArrowRight")
    press("ArrowLeft")
    assert page.evaluate(TIMES) == [5] * 6
    press("Tab")
    press("Enter")  # on the first player
    assert page.evaluate(HEARD) == ["source_1"]
    until(page, RUNNING)
    press("k")
    assert page.evaluate(f"{MEDIA}.every((element) => element.paused)")
    for key, heard in [
        ("3", ["source_3"]),
        ("Shift+2", ["source_2", "source_3"]),
        ("0", ["mixture"]),
    ]:
        press(key)
        assert page.evaluate(HEARD) == heard
    page.get_by_label("Volume of Rest").focus()
    press("ArrowLeft")
    assert page.input_value("#rest .volume") == "95"
    press("Space")
    assert page.get_attribute("#play", "aria-label") == "Play"


def test_the_timeline_seeks_zooms_and_replays(visit, trio):
    page = visit(trio)
    lane = page.locator("#mixture canvas")
    middle = {"x": lane.bounding_box()["width"] / 2, "y": 10}
    lane.click(position=middle)
    assert page.evaluate(TIMES) == pytest.approx([10] * 6, abs=0.1)
    page.keyboard.press("Home")
    page.keyboard.press("+")
    lane.click(position=middle)
    assert page.evaluate(TIMES) == pytest.approx([5] * 6, abs=0.1)
    page.evaluate("player.seek(19.8)")
    page.keyboard.press("Space")
    until(page, "document.querySelector('#play').ariaLabel === 'Play'")
    assert page.inner_text("#clock") == "0:20.0 / 0:20.0"
    page.keyboard.press("Space")
    until(page, f"{RUNNING} && Math.max(...{TIMES}) < 10")


def test_names_stay_text_and_findings_are_shown(visit, trio):
    page = visit(trio)
    assert page.text_content("h1") == page.text_content(".note") == HOSTILE
    assert page.title().startswith(HOSTILE)
    assert page.inner_text("#source_2 .remark") == "low confidence 0.25"
    assert page.evaluate("[...new Set(lanes[2].pitch)]") == [0, 690]
    assert page.evaluate("lanes[2].activity.indexOf(100) / lanes[2].activity.length") == 0.55
    links = page.evaluate("[...document.querySelectorAll('.controls a')].map((a) => a.href)")
    assert links == [
        (trio / f"{name}.wav").as_uri() for name in ("source_1", "source_2", "source_3", "rest")
    ]
    until(page, "lanes.every((lane) => lane.image.naturalWidth)")


@pytest.mark.parametrize(
    "form",
    [
        {"count": 0, "seconds": 0.2, "level": 0},
        {"count": 16, "video": None},
        {"count": 1, "rate_hz": 192_000, "channels": 9},
    ],
    ids=["nothing", "sixteen and no picture", "unplayable stems"],
)
def test_unusual_results_play_to_their_end(visit, separation_of, tmp_path, form):
    page = visit(written(separation_of(**form), tmp_path))
    assert page.locator("audio").count() == form["count"] + 2
    page.evaluate("lanes[0].audio.addEventListener('playing', () => (window.played = true))")
    page.click("#play")
    until(page, "window.played && document.querySelector('#play').ariaLabel === 'Play'")
    assert page.is_hidden("#trouble")


def test_a_long_h264_picture_is_copied_and_shows_the_right_frame(
    visit, separation_of, tmp_path, monkeypatch
):
    monkeypatch.setattr(report, "_COPY_FROM_S", 1)
    scene = separation_of(seconds=4).scene
    write_video(tmp_path / "input.mkv", scene.video.frames(), scene.audio, fps=25)
    video = open_recording(tmp_path / "input.mkv", start_s=2).video
    page = visit(written(separation_of(seconds=2, video=video), tmp_path))
    assert page.get_attribute("video", "src") == "report_files/picture.mp4"
    if not page.evaluate(
        "document.querySelector('video').canPlayType('video/mp4;codecs=avc1.64001f')"
    ):
        pytest.skip("this Chromium has no H.264")
    page.evaluate("player.seek(1.02)")
    stage = page.locator("#stage").bounding_box()
    spot = {"x": stage["x"] + 0.68 * stage["width"], "y": stage["y"] + 20, "width": 1, "height": 1}
    page.evaluate("document.querySelector('#stage > img').remove()")
    deadline, red = time.monotonic() + 30, None
    while red != pytest.approx(2 * 75, abs=3):  # the frame is painted some time after the seek
        assert time.monotonic() < deadline, red
        page.screenshot(path=tmp_path / "spot.png", clip=spot)
        red = read_picture(tmp_path / "spot.png")[0, 0, 0]


def test_missing_side_files_are_named_and_the_rest_still_plays(visit, trio, tmp_path):
    folder = shutil.copytree(trio, tmp_path / "copy")
    for name in ("picture.webm", "mixture.wav"):
        (folder / "report_files" / name).unlink()
    page = visit(folder)
    until(page, "/mixture.wav.*a still/.test(document.querySelector('#trouble').innerText)")
    assert page.evaluate(HEARD) == ["source_1", "source_2", "source_3", "rest"]
    click_picture(page, 10, 50)
    until(page, "document.querySelector('#source_1 audio').currentTime > 0")
