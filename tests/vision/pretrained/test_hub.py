"""Against a hub on the loopback interface, which serves made-up files."""

import hashlib
import os
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from seesep.errors import InputError, SeesepWarning
from seesep.vision.pretrained import hub

FILES = {"config.json": b"{}", "model.safetensors": bytes(1_500_000)}
OURS = ["--set=models.detector=lab/eyes", "--set=models.classifier=none"]


@pytest.fixture
def served():
    """The address of the hub, and the paths that it was asked for."""
    asked = []

    class Hub(BaseHTTPRequestHandler):
        def do_HEAD(self):
            asked.append(self.path)
            is_ours = self.path.startswith("/lab/eyes/resolve/")
            content = FILES.get(self.path.rpartition("/")[2]) if is_ours else None
            self.send_response(200 if content else 404 if is_ours else 403)
            self.send_header("Content-Length", str(len(content or b"")))
            self.send_header("X-Repo-Commit", "1" * 40)
            self.send_header("ETag", hashlib.sha256(content or b"").hexdigest())
            if is_ours and not content:
                self.send_header("X-Error-Code", "EntryNotFound")
            self.end_headers()
            return content or b""

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def seesep_models(address, home, *flags):
    """In a process of its own, as the hub's client reads its settings once."""
    own = {"HF_ENDPOINT": address, "HF_HOME": str(home), "NO_PROXY": "127.0.0.1"}
    others = {key: value for key, value in os.environ.items() if not key.startswith("HF_")}
    command = [sys.executable, "-m", "seesep", "models", *flags]
    return subprocess.run(command, env=others | own, capture_output=True, text=True)


def test_a_model_is_fetched_once_with_its_size_and_a_refused_one_is_named(served, tmp_path):
    address, asked = served
    first = seesep_models(address, tmp_path, *OURS)
    assert "lab/eyes (1.5 MB)" in first.stderr and str(tmp_path) in first.stdout
    assert first.returncode and "403 for opencv/face_detection_yunet" in first.stderr
    assert "Traceback" not in first.stderr
    (weights,) = tmp_path.glob("hub/*/snapshots/*/model.safetensors")
    assert weights.read_bytes() == FILES["model.safetensors"]
    asked.clear()
    again = seesep_models(address, tmp_path, *OURS, "--set=models.faces=none")
    assert not again.returncode and str(weights.parent) in again.stdout and not asked


def test_a_hub_that_never_answers_costs_one_short_wait_and_one_note(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"http://127.0.0.1:{silent.getsockname()[1]}/file"
        asked = []
        monkeypatch.setattr(
            "huggingface_hub.hf_hub_url", lambda *file: asked.append(file) or address
        )
        monkeypatch.setattr(hub, "_WAIT_S", 0.2)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("SEESEP_NO_MODELS")
        wanted = hub.ModelSettings(detector="lab/a", classifier="lab/b", faces="lab/c")
        with pytest.warns(SeesepWarning, match="cannot be reached.*motion alone") as notes:
            assert hub.available_models(wanted) == {}
    assert len(notes) == len(asked) == 1


def test_a_folder_is_a_model_only_with_safetensors(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    (tmp_path / "pytorch_model.bin").write_text("a pickle")
    with pytest.raises(InputError, match=r"has no model\.safetensors"):
        hub.find_model("detector", str(tmp_path))
    (tmp_path / "model.safetensors").touch()
    assert hub.find_model("detector", str(tmp_path)).path == tmp_path
    with pytest.raises(InputError, match="neither a model's folder"):
        hub.find_model("detector", str(tmp_path / "missing"))
