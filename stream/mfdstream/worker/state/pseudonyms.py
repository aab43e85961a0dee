"""Keyed hashes that stand in for plates."""

import hashlib
from collections.abc import Sequence

import numpy as np

from mfdstream.inputs.fields.arrow_strings import encoded
from mfdvd.model import MOST_NAMES
from mfdvd.timebase import Ints


class Pseudonyms:
    """64-bit keyed BLAKE2b. Without the secret, a plate cannot be tested against its hash."""

    # A state keeps the hash that it was begun with, under this name.
    name = "blake2b-64"

    def __init__(self, secret: bytes) -> None:
        key = hashlib.blake2b(secret, digest_size=32).digest()
        self._keyed = hashlib.blake2b(key=key, digest_size=8)

    def of(self, names: Sequence[str]) -> Ints:
        digests, fresh = bytearray(), self._keyed.copy
        for name in encoded(names):
            hasher = fresh()
            hasher.update(name)
            digests += hasher.digest()
        return np.frombuffer(digests, dtype="<i8")

    @property
    def fingerprint(self) -> str:
        """Tells two secrets apart. No plate is empty, so it is no plate's pseudonym."""
        return self.of([""]).tobytes().hex()


class CachedHashes(dict[str, int]):
    """For cameras. Never for plates, which would then be held in memory."""

    def __init__(self, pseudonyms: Pseudonyms) -> None:
        self._pseudonyms = pseudonyms

    def of(self, names: Sequence[str]) -> Ints:
        return np.fromiter(map(self.__getitem__, names), np.int64, len(names))

    def __missing__(self, name: str) -> int:
        if len(self) >= MOST_NAMES:
            self.clear()
        return self.setdefault(name, self._pseudonyms.of([name]).item())
