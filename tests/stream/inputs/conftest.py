import logging

import pytest


@pytest.fixture(autouse=True)
def summaries(caplog):
    caplog.set_level(logging.INFO, "mfdstream")


@pytest.fixture
def file(tmp_path):
    """Write a file from text, lines or bytes."""

    def write(content, name="table.csv", encoding="utf-8"):
        text = "\n".join([*content, ""]) if isinstance(content, list) else content
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(encoding) if isinstance(text, str) else text)
        return path

    return write
