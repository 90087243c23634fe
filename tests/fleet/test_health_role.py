"""The health role's verdict on a node's answer, with real Ansible and a server on loopback."""

import json
import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

ROLES = Path(__file__).parents[2] / "ansible/roles"
ANSWERS = {
    "healthy": (200, {"healthy": True}),
    "notice": (503, {"healthy": False, "only_notices": True, "problems": ["energy is lost"]}),
    "fault": (503, {"healthy": False, "problems": ["the clock is not set"]}),
}


def serve(cleanup, code, answer):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(code)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

    server = cleanup.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
    threading.Thread(target=server.serve_forever).start()
    cleanup.callback(server.shutdown)
    return {"deltagrid_node": {"web": {"listen": f"127.0.0.1:{server.server_port}"}}}


@pytest.mark.slow
def test_a_fault_fails_the_check_and_a_notice_is_printed(tmp_path):
    pytest.importorskip("ansible")
    shared = {
        "ansible_connection": "local",
        "ansible_python_interpreter": sys.executable,
        "ansible_remote_tmp": str(tmp_path),
        "deltagrid_cli": "true",
        "deltagrid_home": "unused",
    }
    play = {"hosts": "all", "gather_facts": False, "roles": [str(ROLES / "health")]}
    (tmp_path / "play.yml").write_text(json.dumps([play]))
    with ExitStack() as cleanup:
        hosts = {name: serve(cleanup, *answer) for name, answer in ANSWERS.items()}
        (tmp_path / "hosts.json").write_text(json.dumps({"all": {"hosts": hosts, "vars": shared}}))
        ran = subprocess.run(
            [sys.executable, "-m", "ansible", "playbook", "-i", "hosts.json", "play.yml"],
            cwd=tmp_path,
            env=os.environ | {"ANSIBLE_HOME": str(tmp_path), "LC_ALL": "C.UTF-8"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
    failed = [line.split()[0] for line in ran.stdout.splitlines() if "failed=1" in line]
    assert failed == ["fault"], ran.stdout + ran.stderr
    assert "the clock is not set" in ran.stdout and "energy is lost" in ran.stdout
