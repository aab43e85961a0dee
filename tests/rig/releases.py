"""Earlier releases, taken from git's history."""

import os
import subprocess

import pytest

from rig.environments import ROOT

RELEASES = ["c5cdb05", "4c87e1d"]


def unpack(commit, folder):
    """Return the variables that make Python import that release, or None if git lacks it."""
    packages = ("stream", "models")
    archive = subprocess.run(["git", "archive", commit, *packages], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return {"PYTHONPATH": os.pathsep.join(str(folder / package) for package in packages)}


def holds(whole, part):
    """Whether `whole` has all of `part`. Later releases may add to it."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    return whole == part


def carries_on(new, old):
    """Whether a message has an earlier release's counts and ratio, and its estimates within 10%.

    Those releases had no flag for a low `coverage`.
    """
    rough = ("saturation", "journey_delay", "forecast", "minutes_to_critical")
    exact = {field: value for field, value in old.items() if not field.startswith(rough)}
    near = {field: old[field] for field in ("saturation", "journey_delay") if old.get(field)}
    new = new | {"flags": [flag for flag in new["flags"] if flag != "silent_cameras"]}
    return holds(new, exact) and {field: new[field] for field in near} == pytest.approx(near, 0.1)
