import operator

import cv2
import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torchvision.models import ResNet18_Weights

from seesep.errors import InputError
from seesep.media import Audio, Box, Track
from seesep.media.video import Pictures
from seesep.scene import Scene
from seesep.vision.pretrained import network
from seesep.vision.pretrained.detector import distinct
from seesep.vision.pretrained.face_detector import FaceDetector
from seesep.vision.pretrained.hub import Model
from seesep.vision.pretrained.objects import OBJECTS
from seesep.vision.tracking import candidates, footage, models_used
from seesep.vision.tracking.descriptors import Subject, describe

CAT = list(OBJECTS).index("cat")


def test_a_person_and_a_cat_who_do_not_move_are_found_and_each_is_recognised_alone(models):
    photographs = pytest.importorskip("skimage.data")
    picture = np.hstack(
        [cv2.resize(one(), (240, 240)) for one in (photographs.astronaut, photographs.chelsea)]
    )
    scene = Scene(Audio(100, 1, 50), Pictures(lambda _: picture, 5, 10), models=models)
    person, cat = sorted(candidates(scene), key=lambda one: one.track.at(0.2).x)
    assert (person.kind, cat.kind) == ("person", "animal")
    assert person.track.at(0.2).contains(105, 55) and cat.track.at(0.2).contains(360, 120)
    assert cat.objects[CAT] > 0.7 and person.objects[CAT] < 0.01
    assert models_used(scene)["detector"] == models["detector"]
    own, neighbour = (
        Track.through([(0, Box(200, 0, 40, 240)), (1, None)]),
        Track.fixed(Box(240, 0, 240, 240)),
    )
    near, alone = (
        describe(footage(scene), [Subject(own, others, 1)])[0].objects[CAT]
        for others in ([], [neighbour])
    )
    assert near > 5 * alone


def test_nested_and_tiny_boxes_are_dropped():
    boxes = np.array([[0, 0, 50, 90], [10, 10, 45, 60], [40, 0, 100, 90], [120, 0, 130, 20]])
    assert distinct(boxes) == [0, 2]


def test_a_file_that_is_no_face_model_is_named(tmp_path):
    (tmp_path / "faces.onnx").write_text("a page that says: not found")
    with pytest.raises(InputError, match="mine: not YuNet"):
        FaceDetector(Model("mine", tmp_path / "faces.onnx"))


def test_each_object_has_the_numbers_of_its_imagenet_names():
    names = ResNet18_Weights.DEFAULT.meta["categories"]
    others = {"trumpet": "cornet", "saxophone": "sax", "chainsaw": "chain saw", "drums": "drum"}
    others |= {"dog": "Chihuahua", "cat": "tabby", "bird": "cock", "typing": "computer keyboard"}
    others |= {"train": "bullet train"}
    for name, thing in OBJECTS.items():
        assert others.get(name, name) in names[thing.numbers[0]]


@pytest.mark.parametrize("is_faulty", [False, True])
def test_bfloat16_is_used_only_if_its_kernels_are_right(monkeypatch, tmp_path, is_faulty):
    class Kernels(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            result = func(*args, **(kwargs or {}))
            is_hit = func is torch.ops.aten.convolution.default and result.dtype == torch.bfloat16
            return -result if is_faulty and is_hit else result

    (tmp_path / "config.json").write_text("{}")
    layer, frame = torch.nn.Conv2d(3, 2, 3), np.full((1, 8, 8, 3), 200, np.uint8)
    monkeypatch.setattr(network, "cpu_has_bfloat16", lambda: True)
    monkeypatch.setattr(network, "_network", lambda _, __, dtype: layer.to(dtype))
    with Kernels():
        answers = [
            network.run_network(Model("m", tmp_path), "", frame, operator.call) for _ in "12"
        ]
    assert {one.dtype for one in answers} == {torch.float32 if is_faulty else torch.bfloat16}
