"""Keyed hashes that stand in for plates. Without the secret, no plate can be tested against one."""

import hashlib
from collections.abc import Sequence

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from mfdstream.inputs.fields.arrow_values import ArrowStrings, RecordValues, encoded, in_arrow
from mfdvd.measuring.reads import HashedReads, Reads
from mfdvd.timebase import Ints

_BLOCK = 16
# Row n keeps a block's first n bytes.
_MASKS = np.tri(_BLOCK, k=-1, dtype=np.uint8) * np.uint8(0xFF)


class Blake2Pseudonyms:
    """64-bit keyed BLAKE2b, name by name, for the archive and for long plates."""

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


class AesPseudonyms:
    """The first 64 bits of AES-256 on a block that holds the name and its length.

    On one block, AES is a keyed pseudorandom function, and it takes a whole array in one call. No
    two names share a block, and half of the result is dropped, so it cannot be deciphered. A name
    of over 15 bytes does not fit, and gets keyed BLAKE2b.
    """

    def __init__(self, secret: bytes) -> None:
        key = hashlib.blake2b(secret, digest_size=32, person=b"mfdstream aes").digest()
        self._aes = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
        self._for_long_names = Blake2Pseudonyms(secret)

    def of(self, names: Sequence[str]) -> Ints:
        if not len(names):
            return np.empty(0, np.int64)
        texts = in_arrow(names).cast("large_binary")
        text, edges = RecordValues(texts).end_to_end()
        lengths, padded = np.diff(edges), np.append(text, np.zeros(_BLOCK, np.uint8))
        # Take a block's worth from where each name begins, and clear what follows the name.
        blocks = np.ndarray(len(text) + 1, f"V{_BLOCK}", padded, strides=1)[edges[:-1]].view(
            np.uint8
        )
        blocks &= _MASKS.take(lengths, axis=0, mode="clip").ravel()
        blocks[_BLOCK - 1 :: _BLOCK] = lengths
        hashes = np.frombuffer(self._aes.update(blocks.data), "<i8")[::2].copy()
        if (long := lengths >= _BLOCK).any():
            hashes[long] = self._for_long_names.of(ArrowStrings(texts.filter(long)))
        return hashes

    def of_reads(self, reads: Reads) -> HashedReads:
        vehicles = self.of(reads.plates.names)[reads.plates.codes]
        return HashedReads(vehicles, reads.cameras, reads.times_ms)
