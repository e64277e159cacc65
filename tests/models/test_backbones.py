import pytest
import safetensors.torch
import timm
import torch
from scipy.ndimage import gaussian_filter

from seesep import MPNet, SeesepError
from seesep.methods import load_method
from seesep.models.backbones import usual_weights
from seesep.models.visual_stream import VisualStream
from seesep.training.optimizers import build_optimizer


@pytest.mark.parametrize(
    ("given", "backbone", "weights"),
    [
        ({"size": "paper"}, "resnet18", "imagenet"),
        ({"size": "medium", "picture.weights": "imagenet"}, "resnet18", "imagenet"),
        ({"picture.weights": "timm/resnet18.a1_in1k"}, "resnet18.a1_in1k", "timm/resnet18.a1_in1k"),
        ({"picture.backbone": "test_resnet"}, "test_resnet", "pretrained"),
    ],
)
def test_a_backbone_or_its_weights_implies_the_other(given, backbone, weights):
    picture = load_method("mnet", given | {"unet_widths": [2]}).settings.picture
    assert (picture.backbone, picture.weights, picture.width) == (backbone, weights, 64)


def test_pretrained_weights_have_a_name_on_the_hub():
    assert usual_weights("dinov2") == usual_weights("facebook/dinov2-small")
    assert usual_weights("resnet50") == "timm/resnet50.a1_in1k"


@pytest.mark.parametrize("name", ["hf-hub:lab/model", "local-dir:.", "resnet50.no_tag", "kazoo"])
def test_a_backbone_is_a_plain_name_that_timm_knows(name):
    with pytest.raises(SeesepError, match="neither a model of timm"):
        load_method("mpnet", {"picture.backbone": name})


@pytest.mark.parametrize("name", ["test_convnext", "test_vit", "swin_tiny_patch4_window7_224"])
def test_any_kind_of_trunk_gives_a_map_at_stride_16(name):
    with torch.device("meta"):
        scores = VisualStream(5, backbone=name)(torch.empty(2, 3, 64, 112, 3))
    assert scores.shape == (2, 5, 4, 7)


def test_a_file_gives_timms_features_and_the_checkpoint_needs_it_no_more(tmp_path):
    theirs, file = timm.create_model("test_resnet").eval(), tmp_path / "trunk.safetensors"
    safetensors.torch.save_file(theirs.state_dict(), file)
    MPNet(vision="test_resnet", picture={"weights": str(file)}).save(tmp_path / "model.pt")
    with pytest.raises(SeesepError, match="not the weights of resnet18"):
        MPNet(picture={"weights": str(file)})
    file.unlink()
    trunk = MPNet.from_checkpoint(tmp_path / "model.pt").network.vision.trunk
    pictures = torch.rand(1, 3, 64, 64)
    torch.testing.assert_close(trunk(pictures), theirs.forward_features(pictures))


def test_a_deeper_resnets_weights_are_not_taken_for_those_of_a_resnet_18():
    with pytest.raises(RuntimeError, match="does not fit"):
        VisualStream(2).load_trunk(timm.create_model("resnet34").state_dict())


def test_dinov2_gives_the_features_of_transformers(tmp_path, monkeypatch):
    import transformers

    sizes = {"hidden_size": 384, "num_hidden_layers": 2, "num_attention_heads": 6}
    theirs = transformers.Dinov2Model(transformers.Dinov2Config(image_size=518, **sizes)).eval()
    for parameter in theirs.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    theirs.save_pretrained(tmp_path)
    create = timm.create_model
    monkeypatch.setattr(timm, "create_model", lambda *a, **k: create(*a, **k, depth=2))
    trunk = MPNet("medium", picture={"weights": str(tmp_path)}).network.vision.trunk
    with torch.no_grad():
        tokens = theirs(pictures := torch.randn(1, 3, 518, 518)).last_hidden_state
        found = trunk(pictures).flatten(2).mT
    torch.testing.assert_close(found, tokens[:, 1:] + tokens[:, :1], atol=1e-3, rtol=0)


def test_a_linear_probe_starts_undecided_and_has_its_own_decay_under_adamw():
    method = load_method("mnet", {"size": "medium", "picture.backbone": "test_vit"})
    network, training = method.network, method.settings.training
    head, frames = network.vision.head, torch.randint(256, (4, 1, 64, 64, 3), dtype=torch.uint8)
    assert (network.look(frames).logit() - head.bias).abs().max() < 0.1
    before, head.weight.grad = head.weight.detach().clone(), torch.randn_like(head.weight)
    build_optimizer(network, network.vision, training).step()
    rate = training.head_learning_rate
    expected = before * (1 - rate * training.head_weight_decay) - rate * head.weight.grad.sign()
    torch.testing.assert_close(head.weight.detach(), expected, atol=1e-7, rtol=1e-4)


def test_sgd_does_not_take_the_probes_decay_as_a_penalty():
    settings = {"size": "paper", "unet_widths": [2], "training.optimizer": "sgd"}
    method = load_method("mnet", settings)
    optimizer = build_optimizer(method.network, method.network.vision, method.settings.training)
    assert {group["weight_decay"] for group in optimizer.param_groups} == {1e-4}


@pytest.mark.parametrize("head_cells", [1, 3])
def test_the_scores_are_the_heads_under_a_gaussian_that_keeps_their_level(head_cells):
    vision, features = VisualStream(3, 2, head_cells=head_cells), torch.randn(1, 5, 9, 16)
    torch.nn.init.normal_(vision.head.weight, std=0.1)
    plain = vision.head(features.movedim(-1, 1))[0].detach()
    torch.testing.assert_close(vision(features), plain.sigmoid())
    vision.blur_cells = 1.5
    blurred, weight = (
        gaussian_filter(one, 1.5, mode="constant", truncate=9, axes=(1, 2))
        for one in (plain, torch.ones_like(plain))
    )
    torch.testing.assert_close(vision(features), torch.from_numpy(blurred / weight).sigmoid())
