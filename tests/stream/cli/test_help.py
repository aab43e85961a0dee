import subprocess
import sys

import pytest
from click.testing import CliRunner

from mfdstream.cli import SUMMARIES, flags, mfdstream
from mfdstream.config.sections import Flag
from mfdstream.config.settings import Settings
from rig.environments import ROOT


def said(*arguments, status=0):
    done = CliRunner().invoke(mfdstream, arguments, terminal_width=78)
    assert done.exit_code == status, done.output
    return done.output


def test_each_summary_fits_one_line_of_the_help():
    listed = said("--help").partition("Commands:\n")[2].splitlines()
    assert dict(line.split(maxsplit=1) for line in listed) == SUMMARIES


def test_the_help_imports_no_command():
    run = [sys.executable, "-X", "importtime", "-m", "mfdstream", "--help"]
    imported = subprocess.run(run, capture_output=True, text=True, check=True).stderr
    assert [name for name in ("click", "numpy", "pydantic") if name in imported] == ["click"]


@pytest.mark.parametrize("name", SUMMARIES)
def test_a_command_s_help_begins_with_its_summary(name):
    assert said(name, "--help").splitlines()[2].strip() == SUMMARIES[name]


def test_a_flag_that_is_not_given_leaves_its_variable_in_force(monkeypatch):
    fields = Settings.model_fields.items()
    names = [name for name, field in fields if Flag in map(type, field.metadata)]
    monkeypatch.setattr(flags, "start_logging", lambda **options: None)
    command = flags.command(*names)(lambda settings: found.append(settings))
    found, env = [], {"MFDSTREAM_STEP": "20", "MFDSTREAM_PUBLIC": "1", "MFDSTREAM_GRACE": "5"}
    typed = "--grace 0 --window 1 --window 2 --periods 6,18 --column plate=VRM"
    CliRunner().invoke(command, typed, env=env, catch_exceptions=False)
    assert found[0].model_dump(exclude_unset=True) == {
        **{"step": 20, "public": True, "grace": 0},
        **{"window": (1, 2), "periods": (6, 18), "columns": {"plate": "VRM"}},
    }


def test_the_examples_are_listed_and_printed_from_the_source():
    files = {
        "prometheus-rules": "prometheus/rules.yml",
        "grafana-dashboard": "grafana-dashboard.json",
        "controller": "gating_controller.py",
    }
    assert [line.split()[0] for line in said("example").splitlines()] == list(files)
    for name, file in files.items():
        assert said("example", name) == (ROOT / "deploy" / file).read_text()
    assert "'prometheus-rules'" in said("example", "rules", status=2)
