"""Learning lambda and mu, and the experiments of the two NMF papers."""

import json
from itertools import product

import pytest
import torch
from hydra import compose, initialize_config_dir

from seesep.commands.main import main
from seesep.commands.sweeps import plain_config
from seesep.config import CONFIG_DIR
from seesep.dsp import Stft
from seesep.evaluation.setup import plan
from seesep.methods import load_method, method_from_checkpoint
from seesep.methods._nmf.motion import Motion
from seesep.training.recipes.joint_nnls import PreparedMixture, WeightLearning


def test_the_gradient_is_the_slope_of_the_separation():
    generator = torch.Generator().manual_seed(0)
    speeds = torch.rand(2, 17, generator=generator, dtype=torch.float64)
    noise = torch.randn(2, 1024, generator=generator, dtype=torch.float64)
    stems = noise.cumsum(1) * speeds[:, :16].repeat_interleave(64, 1) / 30
    prepared = PreparedMixture(
        Stft(4000, 256, 64), stems, Motion(speeds, torch.eye(2).double(), torch.ones(2, 1)), {}, 0
    )
    settings = {"components_per_source": 2, "iterations": 5, "sharpness": 1, "coupling": 1}
    module = WeightLearning(load_method("joint_nnls", settings), [prepared], [], 0, 1).double()
    module._gain(prepared, 1).backward()
    for step, slope in zip(1e-5 * torch.eye(2), module.log_weights.grad, strict=True):
        before = module.gain_db(prepared)
        module.log_weights.data += step
        assert abs(slope) > 1e-6
        assert (module.gain_db(prepared) - before) / 1e-5 == pytest.approx(slope.item(), rel=1e-2)


@pytest.mark.filterwarnings("ignore:the learned weights")
def test_evaluation_loads_what_training_learned(tmp_path, tiny_stage):
    small = ["method.iterations=5", "method.components_per_source=2", "val_mixtures=1"]
    short = ["method.training={steps:3,mixtures:2}", f"output_dir={tmp_path / 'train'}"]
    main(["train", "method=joint_nnls", *tiny_stage, *small, *short])
    model = tmp_path / "train" / "model.pt"
    learned = method_from_checkpoint(model).settings
    assert learned.coupling != pytest.approx(0.01, rel=0.01)
    assert learned.sparsity != pytest.approx(0.1, rel=0.001)
    assert learned.mapping.lag_s != 0 and learned.mapping.raised != 2.5
    main(["evaluate", f"checkpoint={model}", *tiny_stage, "count=1", f"output_dir={tmp_path}/test"])
    used = json.loads((tmp_path / "test" / "config.json").read_text())["method"]
    assert (used["coupling"], used["sparsity"]) == (learned.coupling, learned.sparsity)


@pytest.mark.parametrize(
    ("experiment", "columns", "data"),
    [("nnls_table1", 6, "eep"), ("nnls_table2", 5, "urmp"), ("soft_coupled_table1", 4, "eep")],
)
def test_a_table_has_three_sets_of_mixtures_and_every_column(experiment, columns, data):
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        sweep = compose("evaluate", [f"experiment={experiment}"], return_hydra_config=True)
        sets, methods = (
            [f"{key}={value}" for value in values.split(",")]
            for key, values in sweep.hydra.sweeper.params.items()
        )
        jobs = [*product(sets, methods[:1]), *product(sets[:1], methods[1:])]
        plans = [
            plan(plain_config(compose("evaluate", [f"experiment={experiment}", *job])))
            for job in jobs
        ]
    assert {(settings.runs, dataset.name) for settings, _, dataset in plans} == {(5, data)}
    assert len({repr((settings.num_mix, dataset.settings)) for settings, _, dataset in plans}) == 3
    assert {method.settings.preset for _, method, _ in plans} == {"paper"}
    assert len({repr(method.config()) for _, method, _ in plans}) == columns
