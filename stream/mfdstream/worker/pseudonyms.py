"""Keyed hashes that stand in for plates."""

import hashlib
from collections.abc import Sequence

import numpy as np

from mfdvd.timebase import Ints


class Pseudonyms:
    """64-bit keyed BLAKE2b. Without the secret, a plate cannot be tested against its hash."""

    def __init__(self, secret: bytes) -> None:
        key = hashlib.blake2b(secret, digest_size=32).digest()
        self._keyed = hashlib.blake2b(key=key, digest_size=8)

    def of(self, names: Sequence[str]) -> Ints:
        digests = []
        for name in names:
            hasher = self._keyed.copy()
            hasher.update(name.encode())
            digests.append(hasher.digest())
        return np.frombuffer(b"".join(digests), dtype="<i8")

    @property
    def fingerprint(self) -> str:
        """Tells two secrets apart. No plate is empty, so it is no plate's pseudonym."""
        return self.of([""]).tobytes().hex()
