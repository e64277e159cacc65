import pytest

from seesep import SeesepError, SeesepWarning
from seesep.datasets import load_dataset
from seesep.datasets.base import SPLITS

pytestmark = pytest.mark.filterwarnings("error::seesep.SeesepWarning")


def splits_of(root, names, **settings):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(name)
    dataset = load_dataset("folder", {"root": root, **settings})
    return {split: {(solo.id, solo.label) for solo in dataset.solos(split)} for split in SPLITS}


@pytest.mark.parametrize("form", ["{split}/{label}/{n}.mp4", "{label}/{split}/more/{n}.mp4"])
def test_folders_that_name_splits_are_the_splits(tmp_path, form):
    wanted = {
        split: {(form.format(split=name, label=c, n=n), c) for c in ("a", "b") for n in range(9)}
        for split, name in zip(SPLITS, ("train", "Validation", "test"), strict=True)
    }
    assert splits_of(tmp_path, [name for own in wanted.values() for name, _ in own]) == wanted


def test_validation_without_a_folder_takes_its_share_of_the_training_videos(tmp_path):
    with pytest.warns(SeesepWarning, match="10% of the training videos"):
        found = splits_of(tmp_path, ["test/a/0.mp4", *(f"train/a/{n}.mp4" for n in range(100))])
    assert found["test"] == {("test/a/0.mp4", "a")}
    assert 4 < len(found["val"]) == 100 - len(found["train"]) < 20


def test_a_class_may_be_called_train(tmp_path):
    found = splits_of(tmp_path, ["train/x/0.mp4", "dog/0.mp4"], split={"val": 0, "test": 0})
    assert {label for _, label in found["train"]} == {"train", "dog"}


def test_of_equal_files_one_is_used_and_never_in_training_if_it_is_tested(tmp_path):
    (copy := tmp_path / "test" / "b" / "longer name.mp4").parent.mkdir(parents=True)
    copy.write_text("train/a/0.mp4")
    with pytest.warns(SeesepWarning, match="train/a/0.mp4 is the same as test/b/longer name.mp4"):
        found = splits_of(tmp_path, ["train/a/0.mp4", "train/a/1.mp4", "val/a/2.mp4"])
    assert found["train"] == {("train/a/1.mp4", "a")} and len(found["test"]) == 1


@pytest.mark.parametrize(
    ("odd", "said"),
    [
        ("loose.mp4", "not laid out as <split>/<class>/<video>"),
        ("train/loose.mp4", "not laid out"),
        ("cello/0.mp4", "not laid out"),
        ("train/a/0.divx", "not videos by their suffix"),
        ("train/a/0.webm", "under two suffixes"),
    ],
)
def test_a_file_that_is_left_out_or_used_twice_is_named(tmp_path, odd, said):
    with pytest.warns(SeesepWarning, match=f"{said}.*{odd}"):
        splits_of(tmp_path, ["train/a/0.mp4", "val/a/1.mp4", "train/a/notes.txt", odd])


def test_linked_folders_are_read_once_and_a_broken_link_is_named(tmp_path):
    (tmp_path / "root" / "a").mkdir(parents=True)
    for name, target in {"far": "../../disk", "loop": "..", "gone.mp4": "nowhere"}.items():
        (tmp_path / "root" / "a" / name).symlink_to(target)
    with pytest.warns(SeesepWarning, match="broken links.*a/gone.mp4"):
        found = splits_of(tmp_path / "root", ["../disk/0.mp4"])
    assert set().union(*found.values()) == {("a/far/0.mp4", "a")}


def test_splits_with_no_classes_are_refused(tmp_path):
    with pytest.raises(SeesepError, match="<split>/<class>/<video>"):
        splits_of(tmp_path, ["train/0.mp4", "test/1.mp4"])


@pytest.mark.parametrize("by", ["video", "time"])
def test_held_out_videos_are_in_the_test_split_alone(tmp_path, by):
    (pairs := tmp_path / "pairs.csv").write_text("/a/3.wav, /b/x.wav\n/a/4.wav, /a/5.wav\n")
    names = [f"a/{n}.mp4" for n in range(9)] + ["b/A title [x].webm"]
    found = splits_of(tmp_path, names, split={"by": by, "test": 0, "held_out": pairs})
    assert {name for name, _ in found["test"]} == {"a/3.mp4", "a/4.mp4", "a/5.mp4", names[-1]}
    assert len(found["train"] | found["val"]) == 6
