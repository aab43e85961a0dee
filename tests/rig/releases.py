"""Earlier releases, taken from git's history."""

import os
import subprocess

from rig.environments import ROOT

RELEASES = ["c5cdb05"]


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
