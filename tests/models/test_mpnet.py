import math

import pytest
import torch
import torchvision
from torch import nn

from seesep.methods import load_method
from seesep.models import mpnet, unet
from seesep.models.layout import Layout, joined_pictures, place_vectors
from seesep.models.masking import Examples
from seesep.models.mpnet import MPNet
from seesep.models.unet import UNet
from seesep.models.visual_stream import VisualStream

TINY = {"unet_widths": [4, 4], "components": 3, "picture.width": 2}


def network(**settings):
    return load_method("mpnet", TINY | settings).network


def batch(sources=3, device="cpu"):
    generator = torch.Generator().manual_seed(0)
    parts = 5 * torch.rand(2, sources, 12, 9, generator=generator)
    frames = torch.randint(256, (2, sources, 2, 32, 32, 3), generator=generator, dtype=torch.uint8)
    backdrop = torch.full((1, 48, 48 * sources, 3), 7, dtype=torch.uint8)
    offsets = torch.tensor([[[0, 1], [1, 0], [1, 1]]])[:, :sources]
    layout = Layout(backdrop.to(device), offsets.to(device))
    return Examples(
        parts.sum(1).to(device),
        parts.to(device),
        frames.to(device),
        layout,
        torch.tensor([4, 5], device=device),
    )


class Bands(nn.Module):
    """Sub-spectrogram j is high on row j and low elsewhere, and keeps what it was shown."""

    def __init__(self):
        super().__init__()
        self.shown = []

    def forward(self, heard):
        self.shown.append(heard[:, 0].exp())
        return (40 * torch.eye(3) - 20)[None, :, :, None].expand(
            len(heard), -1, -1, heard.shape[-1]
        )


def planted(plus=None, residual_of="remix", order="energy", residual="added"):
    options = {
        "residual": residual,
        "order": order,
        "mask": "ratio",
        "residual_of": residual_of,
        "leftover_weight": 1,
        "search_weight": 0,
    }
    return MPNet(VisualStream(3, 2), Bands(), plus, **options)


MIXTURE = torch.tensor([1.0, 3.0, 2.0])[None, :, None].expand(1, 3, 4)


def test_the_paper_size_has_the_papers_shapes():
    with torch.device("meta"):
        method = load_method("mpnet", {"size": "paper"}, device="meta")
        scores = method.network.vision(torch.empty(6, 224, 224, 3))
    assert scores.shape == (16, 14, 14)
    assert method.warp.down.shape == (256, 751)
    assert (
        method.settings.picture.frames,
        method.stft.hop_samples,
        len(method.network.minus.down),
    ) == (6, 375, 7)


def test_torchvisions_weights_give_torchvisions_features():
    theirs, ours = torchvision.models.resnet18().eval(), VisualStream(4).eval()
    ours.load_trunk(theirs.state_dict())
    picture = torch.rand(1, 3, 64, 64)
    # Dilation computes the strided network at every place, so every other place is the original.
    expected = nn.Sequential(*list(theirs.children())[:-2])(picture)
    torch.testing.assert_close(ours.trunk(picture)[..., ::2, ::2], expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (17, 5), (32, 64)])
def test_the_unet_keeps_any_size(shape):
    assert UNet(2, 5, [4, 4, 4]).eval()(torch.rand(3, 2, *shape)).shape == (3, 5, *shape)


def test_folding_the_upsampling_changes_neither_output_nor_gradient(monkeypatch):
    monkeypatch.setattr(unet, "_WORTH_FOLDING", 0)
    net, heard, results = UNet(2, 3, [4, 5, 6]).double(), torch.rand(2, 2, 16, 24).double(), []
    for net.fold in (True, False):
        output = net(heard)
        results.append((output, torch.autograd.grad(output.square().sum(), list(net.parameters()))))
    torch.testing.assert_close(*results)


def test_sounds_come_out_loudest_first_until_nothing_is_left():
    steps = list(planted().recurse(MIXTURE, torch.eye(3)[None], torch.eye(3).bool(), 3))
    assert [int(step.choice) for step in steps] == [1, 2, 0]
    assert [float(step.energy_left) for step in steps] == pytest.approx(
        [5 / 14, 1 / 14, 0], abs=1e-6
    )
    assert steps[0].energies[0].tolist() == pytest.approx([1 / 14, 9 / 14, 4 / 14], abs=1e-6)


def test_mask_k_belongs_to_vector_k_whatever_the_order_of_extraction():
    torch.testing.assert_close(planted()(MIXTURE, torch.eye(3)[None])[0, :, :, 0], torch.eye(3))


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("energy", [[1, 3, 2], [0, 3, 2], [0, 3, 0]]),
        ("predicted", [[1, 3, 2], [1, 0, 2], [1, 0, 0]]),
    ],
)
def test_training_takes_sources_by_true_energy_or_as_equation_7_predicts(
    monkeypatch, order, expected
):
    # The first source is the loudest in truth, and the quietest under the network's masks.
    sources = torch.diag(torch.tensor([9.0, 3.0, 4.0]))[None, :, :, None].expand(1, 3, 3, 4)
    net, vectors = planted(order=order), torch.eye(3)[None, :, None]
    monkeypatch.setattr(mpnet, "place_vectors", lambda *_: (vectors, None))
    terms = net.losses(Examples(MIXTURE, sources, None), "minus")
    assert torch.stack(net.minus.shown)[:, 0, :, 0].round().tolist() == expected
    assert all(term < 1e-6 for term in terms.values())


@pytest.mark.parametrize(
    ("residual_of", "expected"), [("remix", [0.4, 0.3, 0.35]), ("mixture", [0.9, 0.6, 0.6])]
)
def test_the_plus_stage_adds_a_share_of_the_remix_or_of_the_mixture(residual_of, expected):
    net = planted(UNet(2, 1, [2, 2]), residual_of)
    for parameter in net.plus.up[0].parameters():
        nn.init.zeros_(parameter)  # M_r is one half everywhere
    masks = torch.tensor([0.4, 0.1, 0.1])[None, :, None, None].expand(1, 3, 3, 4)
    assert net.refine(MIXTURE, masks)[0, :, 0, 0].tolist() == pytest.approx(expected)


def test_a_signed_residual_also_takes_away_and_a_mask_at_its_bound_keeps_its_gradient():
    net = planted(UNet(2, 1, [2, 2]), residual="signed")
    nn.init.constant_(bias := net.plus.up[0][0].bias, -0.2)
    final = net.refine(MIXTURE, torch.tensor([0.5, 0.1])[None, :, None, None].expand(1, 2, 3, 4))
    assert final[0, :, 0, 0].tolist() == pytest.approx([0.3, 0])
    assert torch.autograd.grad(final[0, 1, 0, 0], bias)[0] == 1


def test_a_shared_residual_starts_neutral_and_only_moves_sound_between_the_parts():
    net = planted(UNet(3, 1, [2, 2]), residual="shared")
    masks = torch.tensor([0.5, 0.2])[None, :, None, None].expand(1, 2, 3, 4)
    torch.testing.assert_close(net.refine(MIXTURE, masks), masks, atol=2e-3, rtol=0)
    nn.init.normal_(net.plus.up[0][0].weight)
    change = (final := net.refine(MIXTURE, masks)) - masks
    assert change.min() < -0.05 and change.max() > 0.05 and final.sum(1).max() <= 1


@pytest.mark.parametrize(("number", "leftover"), [(0, [1, 0, 1]), (4, [1, 0, 0]), (5, [0, 0, 0])])
def test_some_examples_teach_p_net_to_leave_players_in_the_leftover(number, leftover):
    net, masks = planted(UNet(3, 1, [2, 2]), residual="shared"), torch.eye(3)[[1, 2, 0]]
    masks = masks[None, :, :, None].expand(1, 3, 3, 4)
    examples = Examples(MIXTURE, None, None, None, torch.tensor([number]))
    final, targets = net._after_plus(examples, masks, masks)
    assert targets[0, -1, :, 0].tolist() == leftover
    torch.testing.assert_close(final, targets, atol=5e-3, rtol=0)


def test_asking_for_a_residual_of_the_mixture_gives_the_papers_form():
    assert (network().residual, network(residual_of="mixture").residual) == ("shared", "added")


@pytest.mark.parametrize("mask", ["ratio", "binary"])
@pytest.mark.parametrize(
    ("stage", "learning"),
    [("minus", {"vision", "minus"}), ("plus", {"plus"}), ("joint", {"vision", "minus", "plus"})],
)
def test_each_round_trains_its_own_networks(stage, learning, mask):
    net = network(mask=mask)
    before = {key: value.clone() for key, value in net.state_dict().items()}
    net.enter_round(stage)
    sum(net.losses(batch(), stage).values()).sum().backward()
    with_gradient = {
        name.split(".")[0]
        for name, p in net.named_parameters()
        if p.grad is not None and p.grad.any()
    }
    new_statistics = {
        key.split(".")[0]
        for key, value in net.state_dict().items()
        if not torch.equal(value, before[key])
    }
    assert with_gradient == new_statistics == learning


def test_the_loss_on_what_remains_pushes_masks_up():
    net = network()
    net.losses(batch(), "minus")["leftover"].sum().backward()
    assert (net.minus.up[0][0].bias.grad < 0).all()


@pytest.mark.parametrize("mask", ["ratio", "binary"])
def test_silence_gives_a_finite_loss(mask):
    mixture, sources, *others = batch()
    silence = Examples(0 * mixture, 0 * sources, *others)
    assert sum(network(mask=mask).losses(silence, "joint").values()).isfinite().all()


@pytest.mark.parametrize("size", ["paper", "small"])
def test_nothing_strays_from_the_device_or_reads_a_value_back(size):
    net, examples = (
        network(size=size, **{"picture.weights": "none"}).to("meta"),
        batch(device="meta"),
    )
    sum(net.losses(examples, "joint").values()).sum().backward()
    assert net(examples.mixture, net.look(examples.frames)).device.type == "meta"


def test_pictures_lie_at_their_offsets_on_the_backdrop_and_keep_their_own_places():
    net, (_, _, frames, layout, _) = network().eval(), batch()
    expected = torch.full((2, 48, 144, 3), 7, dtype=torch.uint8)
    corners = [(0, 16), (16, 48), (16, 112)]
    for pictures, (top, left) in zip(frames[0], corners, strict=True):
        expected[:, top : top + 32, left : left + 32] = pictures
    assert torch.equal(joined_pictures(frames[:1], layout)[0], expected)
    with torch.no_grad():
        (joined, alone), backdrop = place_vectors(net.vision, frames, layout)
        whole = net.vision(expected)
        torch.testing.assert_close(alone.amax(1), net.look(frames[1]))
    free = torch.ones(3, 9, dtype=torch.bool)
    for places, (top, left) in zip(joined, corners, strict=True):
        own = (slice(top // 16, top // 16 + 2), slice(left // 16, left // 16 + 2))
        torch.testing.assert_close(places, whole[:, *own].flatten(1).T)
        free[own] = False
    torch.testing.assert_close(backdrop[0], whole[:, free].T)


def test_a_place_on_the_backdrop_must_be_silent(monkeypatch):
    sources, players = (
        MIXTURE[:, None] * torch.eye(3)[None, :, :, None],
        torch.eye(3)[None, :, None],
    )
    net, errors = planted(), []
    net.search_weight = 1
    for wall in (torch.full((1, 1, 3), 0.3), torch.eye(3)[None, 2:]):
        monkeypatch.setattr(mpnet, "place_vectors", lambda *_, wall=wall: (players, wall))
        errors.append(float(net.losses(Examples(MIXTURE, sources, None), "minus")["search"]))
    assert errors[1] > errors[0] + 0.5


@pytest.mark.parametrize("frames", [8, 32])
def test_no_strided_convolution_meets_a_narrow_input_and_the_result_is_the_same(
    monkeypatch, frames
):
    net, heard, sides = UNet(1, 2, [4] * 5).double(), torch.rand(3, 1, 64, frames).double(), []
    for layers in net.down:
        layers[0].register_forward_pre_hook(lambda _, given: sides.extend(given[0].shape[2:]))
    padded = net(heard)
    assert min(sides) == 4
    monkeypatch.setattr(unet, "_NARROWEST", 1)
    torch.testing.assert_close(padded, net(heard))
    assert min(sides) == 2


def test_phase_sensitive_targets_sum_to_the_mixture_and_give_the_better_waveform():
    sounds, errors = torch.randn(1, 2, 8000), {}
    for target in ("magnitude", "phase_sensitive"):
        method = load_method("mpnet", TINY | {"target": target, "sound.rows": 2048})
        spectra = method.stft(sounds)
        mixture, sources = method.warped_sources(spectra)
        masks = method.linear_masks(method.network.targets(mixture, sources))
        errors[target] = (method.stft.inverse(masks * spectra.sum(1), 8000) - sounds).norm()
    torch.testing.assert_close(sources.sum(1), mixture, atol=1e-3, rtol=1e-4)
    assert errors["phase_sensitive"] < 0.9 * errors["magnitude"]


@pytest.mark.parametrize(
    ("loss", "expected"), [("paper", 0.25 * math.log(10)), ("loud", 0.1 * math.log(46))]
)
def test_the_two_losses_on_one_wrong_bin(loss, expected):
    mixture, masks = torch.tensor([[[9.0, 1.0]]]), torch.tensor([[[[0.5, 0.0]]]])
    found = network(loss=loss).mask_loss(masks, 0 * masks, mixture)
    assert float(found) == pytest.approx(expected, abs=1e-3)


def test_a_place_is_traced_to_the_thing_that_it_sees_not_to_its_own_cell():
    vision, frames = VisualStream(4, 8).eval(), torch.zeros(1, 80, 160, 3)
    vision.mean.zero_()  # so that black excites nothing
    frames[:, 52:68, 100:116] = 255
    with torch.no_grad():
        traced = vision.trace(frames, torch.tensor([5, 17]))  # in the top two rows
    for heat in traced:
        assert divmod(int(heat.argmax()), 20) == pytest.approx((7, 13), abs=1)
    assert vision.to("meta").trace(frames.to("meta"), torch.tensor([5], device="meta")).is_meta


def test_the_papers_size_still_learns_both_pictures_after_its_first_step_takes_everything(
    monkeypatch,
):
    net, vectors = (
        network(size="paper", **{"picture.weights": "none"}),
        torch.ones(2, 2, 1, 3, requires_grad=True),
    )
    nn.init.constant_(net.minus.up[0][0].bias, 10)
    monkeypatch.setattr(mpnet, "place_vectors", lambda *_: (vectors, torch.empty(0)))
    sum(net.losses(batch(2), "minus").values()).sum().backward()
    assert vectors.grad.abs().min() > 0.1


def test_training_ranks_many_places_by_a_sound_that_lasts_one_frame():
    current = torch.full((1, 3, 32), 0.1)
    current[0, 2, 5] = 9
    components = Bands()(current[:, None])
    candidates = torch.eye(3)[[0] * 200 + [2] + [1] * 200]
    assert mpnet._loudest(candidates[None], components, current).tolist() == [[200]]
