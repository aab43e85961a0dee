"""Work that all of a run's test processes need, done by the first that asks."""

import fcntl
import os
import pickle
from functools import cache, wraps
from pathlib import Path

# tests/conftest.py names a new folder in it for each run.
FOLDER_VARIABLE = "SHARED_WORK_FOLDER"


def once_a_run(function):
    @cache
    @wraps(function)
    def shared(*arguments):
        if not (folder := os.environ.get(FOLDER_VARIABLE)):
            return function(*arguments)
        with Path(folder, f"{function.__name__}{arguments}").open("a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if not file.seek(0, os.SEEK_END):
                file.write(pickle.dumps(function(*arguments)))
            file.seek(0)
            return pickle.load(file)

    return shared
