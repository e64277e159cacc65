import json
import logging

from seesep.commands.main import main
from seesep.evaluation.setup import evaluate
from seesep.runtime.log import is_log_shown

STORED = "tests/stored/release-0.2"


def test_a_command_shows_the_table_and_a_program_gets_it_from_logging(
    request, tmp_path, capsys, caplog
):
    root, split = request.config.rootpath / STORED / "solos", "{by:time,val:0,test:0.6}"
    data = ["data=folder", f"data.root={root}", f"data.cache={tmp_path}", f"data.split={split}"]
    main(["evaluate", "method=mixture", *data, "count=1", f"output_dir={tmp_path / 'a'}"])
    assert "ideal_mask" in capsys.readouterr().out and not is_log_shown()
    settings = json.loads((tmp_path / "a" / "config.json").read_text())
    with caplog.at_level(logging.INFO, "seesep"):
        logging.getLogger().addHandler(caplog.handler)  # Hydra has removed it
        evaluate(settings, tmp_path / "b")
    assert "ideal_mask" in caplog.text and not capsys.readouterr().out
