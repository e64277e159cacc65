import pytest
import torch

from seesep.commands.main import main
from seesep.errors import SeesepWarning
from seesep.runtime import devices


@pytest.fixture
def gpu(monkeypatch):
    """Lists a GPU, whose launches then end as told."""

    def fail_with(message):
        def launch(_):
            raise RuntimeError(message)

        monkeypatch.setattr(devices, "_launch", launch)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    return fail_with


NO_KERNEL = "CUDA error: no kernel image is available for execution on the device\nAnd so on."


def test_the_trial_kernel_checks_its_result(monkeypatch):
    assert devices.gpu_fault(torch.device("cpu")) is None
    monkeypatch.setattr(devices, "_launch", devices._launch.__wrapped__)
    monkeypatch.setattr(torch.nn.functional, "conv2d", lambda *inputs: torch.conv2d(*inputs) + 1)
    assert "gives wrong results" in devices.gpu_fault(torch.device("cpu"))


@pytest.mark.parametrize(
    ("message", "remedy"),
    [
        (NO_KERNEL, "torch, torchvision and torchaudio.*CUDA 12.6"),
        ("CUDA error: out of memory", "free memory"),
        ("odd", "nvidia-smi"),
    ],
)
def test_auto_passes_over_a_gpu_that_cannot_run_a_kernel(gpu, message, remedy):
    gpu(message)
    with pytest.warns(SeesepWarning, match=f"using the CPU.*{remedy}"):
        assert devices.pick_device("auto").type == "cpu"


def test_auto_takes_a_gpu_that_works(gpu, monkeypatch):
    monkeypatch.setattr(devices, "_launch", lambda _: True)
    assert devices.pick_device("auto").type == "cuda"


def test_training_on_such_a_gpu_is_refused_with_the_remedy(gpu, tmp_path, capsys):
    gpu(NO_KERNEL)
    with pytest.raises(SystemExit):
        main(["train", "trainer=gpu", "method.size=small", f"output_dir={tmp_path / 'run'}"])
    assert "has no kernels for this GPU" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
