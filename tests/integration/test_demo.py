import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from mfdstream.cli.example import EXAMPLES
from rig.command import running
from rig.environments import LOCK, new_environment

ROOT = Path(__file__).parents[2]
ROW_WITH_A_RATIO = re.compile(r"\d\d:\d\d +[\d,]+(?: +\d\.\d\d){3} +#")


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_it_listens_on_loopback_and_ctrl_c_leaves_only_the_report_behind(
    tmp_path, tmp_path_factory
):
    scratch = {"HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    scratch["MPLCONFIGDIR"] = str(tmp_path_factory.mktemp("matplotlib"))
    with running("demo", cwd=tmp_path, env=scratch, start_new_session=True) as demo:
        assert any(ROW_WITH_A_RATIO.match(line) for line in demo.stdout)
        servers = psutil.Process(demo.pid).children(recursive=True)
        listening = [
            connection.laddr.ip
            for process in (psutil.Process(demo.pid), *servers)
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        os.killpg(demo.pid, signal.SIGINT)
        _, said = demo.communicate()
    assert (demo.returncode, "Traceback" in said) == (0, False)
    assert (len(servers), set(listening)) == (2, {"127.0.0.1"})
    assert [server for server in servers if server.is_running()] == []
    (report,) = (path for path in tmp_path.rglob("*") if path.is_file() and "font" not in str(path))
    assert (report.name, str(report) in said) == ("fit-report.html", True)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A copy of the working tree as one commit, so that uncommitted work is tested too."""
    copy = tmp_path_factory.mktemp("repository")
    for name in call("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (("init",), ("add", "."), (*author, "commit", "--no-gpg-sign", "-m", "Copy")):
        call("git", *step, cwd=copy)
    return copy


def test_it_runs_from_a_clean_install_of_the_wheel_and_from_git(repository, tmp_path):
    """`build` makes the wheel from the sdist, and pip makes one from the git tree itself."""
    call(sys.executable, "-m", "build", "-n", "-o", tmp_path, repository, cwd=tmp_path)
    tools = new_environment(tmp_path / "clean", "demo")
    install = (tools / "pip", "install", "--no-compile", "-c", LOCK)
    # Older releases of pip want a host.
    contents = []
    for url in (next(tmp_path.glob("*.whl")).as_uri(), f"git+file://localhost{repository}"):
        call(tools / "pip", "uninstall", "--yes", "mfdstream", cwd=tmp_path)
        call(*install, f"mfdstream[demo] @ {url}", cwd=tmp_path)
        (site,) = tools.parent.glob("lib/*/site-packages")
        files = (path for name in ("mfdstream", "mfdvd") for path in (site / name).rglob("*.*"))
        for name, (file, _) in EXAMPLES.items():
            printed = call(tools / "mfdstream", "example", name, cwd=tmp_path)
            assert printed == (ROOT / "deploy" / file).read_text()
        contents.append({path: path.read_bytes() for path in files if path.suffix != ".pyc"})
    assert contents[0] == contents[1]
    assert {path.name for path in (ROOT / "stream/mfdstream/web/page").glob("*.*")} == {
        path.name for path in (site / "mfdstream/web/page").glob("*.*")
    }
    shown = call(tools / "mfdstream", "demo", "--seconds", "0", "--window", "10", cwd=tmp_path)
    assert len(ROW_WITH_A_RATIO.findall(shown)) == 61
    assert {"free", "busy", "critical"} <= set(shown.split())
    shutil.rmtree(tmp_path / "clean")
