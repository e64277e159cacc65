import importlib
import pickle
import runpy
import sys

import pytest

from seesep import compat
from seesep.vision.scan import flow

pytestmark = pytest.mark.filterwarnings("ignore:seesep.* has moved:DeprecationWarning")


@pytest.fixture(autouse=True)
def not_yet_imported():
    for former in compat.MOVED_MODULES:
        sys.modules.pop(f"seesep.{former}", None)


def test_every_former_module_and_name_leads_to_its_present_one():
    for former, present in compat.MOVED_MODULES.items():
        with pytest.warns(
            DeprecationWarning, match=f"seesep.{former} has moved to seesep.{present}"
        ):
            old = importlib.import_module(f"seesep.{former}")
        new = importlib.import_module(f"seesep.{present}")
        defined = [
            name
            for name, value in vars(new).items()
            if getattr(value, "__module__", "") == new.__name__
        ]
        assert all(getattr(old, name) is getattr(new, name) for name in defined)
    for former, present in compat.MOVED_NAMES.items():
        old, new = (f"seesep.{name}".rpartition(".") for name in (former, present))
        found, wanted = (getattr(importlib.import_module(one[0]), one[2]) for one in (old, new))
        assert found is wanted


def test_a_moved_module_is_the_module_itself_and_the_warning_names_the_caller():
    with pytest.warns(DeprecationWarning) as told:
        import seesep.vision.flow as former
    assert former is flow and flow.__spec__.name == "seesep.vision.scan.flow"
    assert told[0].filename == __file__
    assert pickle.loads(b"cseesep.vision.flow\nFlow\n.") is flow.Flow


@pytest.mark.parametrize(
    "line",
    [
        "from seesep.vision.cues import gaussian_players, motion_clusters, players",
        "from seesep.vision.tracking import players; assert callable(players)",
        "from seesep.vision.flow import dense_flow",
        "from seesep.vision import bowing, footage, linking, looks, steady, synchrony",
        "from seesep.methods.stems import Stems, mask_scene, windows",
        "from seesep.methods.common.network import NetworkMethod, NetworkSettings",
        "from seesep.training.batches import BatchTraining",
        "from seesep.training.networks import fit",
        "from seesep.training.trainer import fit_module",
        "from seesep.datasets.common.solos import SoloDataset, SoloSettings",
        "from seesep.datasets.base import Dataset",
        "from seesep.nets import mpnet; mpnet.MPNet",
        "from seesep.onsets import *; CLOCK_HZ",
        "from seesep.scene import MotionTrack",
    ],
)
def test_what_the_manuals_of_earlier_releases_show_can_be_imported(line):
    exec(line, {})


def test_a_moved_command_still_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["ear", "--help"])
    monkeypatch.delitem(sys.modules, "seesep.training.recipes.fusion.rendered", raising=False)
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("seesep.training.ear", run_name="__main__")
    assert "soundfonts" in capsys.readouterr().out
