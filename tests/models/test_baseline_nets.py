import pytest
import torch
from torch.nn import functional as F

from seesep.models.masking import Examples
from seesep.models.miml import MIMLNetwork, Repertoire, hinge_loss, select_bases
from seesep.models.pixelplayer import PixelPlayer
from seesep.models.unet import UNet
from seesep.models.visual_stream import VisualStream


def test_the_hinge_is_torchs_multi_label_margin_loss():
    relations = torch.randn(2, 5, 4, generator=torch.Generator().manual_seed(0))
    present = torch.tensor([[1, 0, 1, 0], [0, 1, 0, 0]]).bool()
    listed = torch.tensor([[0, 2, -1, -1], [1, -1, -1, -1]])
    wanted = F.multilabel_margin_loss(relations.amax(1), listed)
    torch.testing.assert_close(hinge_loss(relations, present).mean(), wanted)


def test_a_class_gets_its_surest_basis_from_each_bag_that_has_it():
    bags = torch.arange(6.0).view(3, 2, 1)
    lean = torch.tensor([[1.0, -2], [-1, 3], [9, -9]])  # towards class 0
    present = torch.tensor([[1, 1], [1, 0], [0, 1]]).bool()
    chosen = select_bases(bags, torch.stack([lean, -lean], -1), present, 3)
    assert chosen[..., 0].tolist() == [[3, 0, 3], [5, 1, 5]]


@pytest.mark.parametrize("mask", ["binary", "ratio"])
def test_pixelplayer_makes_no_cpu_tensor(mask):
    network = PixelPlayer(VisualStream(4, 2), UNet(1, 4, [4, 4]), mask=mask, floor=1e-3).to("meta")
    sources = torch.empty(2, 3, 16, 10, device="meta")
    frames = torch.empty(2, 3, 2, 32, 32, 3, dtype=torch.uint8, device="meta")
    network.losses(Examples(sources.sum(1), sources, frames), "minus")["mask"].sum().backward()
    assert {weight.grad.device.type for weight in network.parameters()} == {"meta"}


def test_miml_makes_no_cpu_tensor():
    network = MIMLNetwork(9, 3, hidden=8, sub_concepts=2).to("meta")
    bags, present = torch.empty(4, 5, 9, device="meta"), torch.empty(4, 3, device="meta").bool()
    hinge_loss(network(bags), present).sum().backward()
    assert {weight.grad.device.type for weight in network.parameters()} == {"meta"}
    repertoire = Repertoire(VisualStream(3, 2), 2, 9).to("meta")
    chosen = select_bases(bags, network(bags), present, 2)
    assert chosen.is_meta and repertoire.bases.is_meta and chosen.shape == repertoire.bases.shape
