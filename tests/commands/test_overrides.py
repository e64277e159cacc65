import json
import shutil
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from seesep.commands.main import main
from seesep.commands.overrides import PATH_KEYS, with_quoted_paths
from seesep.config import Settings, choices
from seesep.datasets import load_dataset
from seesep.errors import ConfigError
from seesep.methods import load_method

NAMES = ["música", "My Videos (2024)", "lr=0.1", "2024", "true", "take(1)", "[old] a, b", "it's"]
NAMES += ["a\\b", "${x}", "a#b & c;", "{x}"]


def value_of(word):
    (override,) = OverridesParser.create().parse_overrides(with_quoted_paths([word]))
    if override.is_sweep_override():
        return [choice.text for choice in override.sweep_iterator()]
    return override.value()


@pytest.mark.parametrize("name", NAMES)
def test_any_folder_can_hold_the_data_the_checkpoint_and_the_output(
    name, tmp_path, monkeypatch, request
):
    stored = request.config.rootpath / "tests" / "stored" / "release-0.2"
    monkeypatch.chdir(tmp_path)
    shutil.copytree(stored / "solos", name)
    shutil.copy(stored / "models" / "mpnet.pt", Path(name, "model.pt"))
    output = name.replace("$", "") + " out"
    data = ["data=folder", f"data.root={name}", "data.split={by:time,val:0,test:0.6}", "count=1"]
    main(["evaluate", f"checkpoint={name}/model.pt", *data, f"output_dir={output}"])
    used = json.loads(Path(output, "config.json").read_text())
    assert (used["data"]["root"], used["checkpoint"]) == (name, f"{name}/model.pt")


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("data.root=música,b c", ["música", "b c"]),
        ("data.root='a,b'", "a,b"),
        ("data.cache=null", None),
        ("output_dir=runs/${now:%Y}/é", "runs/${now:%Y}/é"),
        ("data.root=C:\\Users\\Zoë\\", "C:\\Users\\Zoë\\"),
        ("data.root=~/a", str(Path.home()) + "/a"),
        ("+method.picture.weights=poids (é).pt", "poids (é).pt"),
        ("method.training.bank.soundfonts=[é.sf2, b (2).sf2]", ["é.sf2", "b (2).sf2"]),
        ("method.training.mixtures=3", 3),
    ],
)
def test_hydras_own_syntax_still_works_beside_plain_paths(word, value):
    assert value_of(word) == value


def test_other_text_that_hydra_cannot_read_names_its_key_and_the_remedy():
    with pytest.raises(ConfigError, match=r"quote.*logger.project='é'"):
        with_quoted_paths(["logger.project=é"])


def test_every_setting_that_is_a_path_is_known_as_one():
    for name in choices("method"):
        load_method(name)
    for name in choices("data"):
        load_dataset(name)
    pending, found = [Settings], set()
    while pending:
        kind = pending.pop()
        pending += kind.__subclasses__()
        found |= {
            key for key, field in kind.model_fields.items() if "Path" in str(field.annotation)
        }
    assert {"root", "soundfonts"} <= found <= PATH_KEYS
