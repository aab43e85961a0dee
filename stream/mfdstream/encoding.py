"""Tell the encoding of text that does not say."""

import codecs
import re
from collections.abc import Sequence

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_RUN = re.compile(rb"[\x80-\xff]+")
# Common Chinese characters are pairs of high bytes. Accented letters stand alone, inside words.
_CHINESE_RUN = re.compile(
    rb"(?<![A-Za-z\x80-\xff])(?:[\xa1-\xf7][\xa1-\xfe]|[\x81-\xfe]\d[\x81-\xfe]\d)"
    rb"|(?<![\x80-\xff])[\x81-\xfe]{4}"
)
# Two provinces whose GBK bytes are valid UTF-8 too.
_ALSO_UTF8 = {"鲁".encode("gbk"), "豫".encode("gbk")}
_LONGEST_ACCENTED_RUN = 2


def marked_encoding(start: bytes) -> str | None:
    """Go by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def likely_encoding(lines: Sequence[bytes]) -> str | None:
    """Judge from lines that are not ASCII. None if they are in none of the usual encodings."""
    sample = b"\n".join(lines)
    runs = _RUN.findall(sample)
    if _ALSO_UTF8.issuperset(runs) and re.search(rb"(?<!\w)[\x80-\xff]{2}[A-Z]", sample):
        return "gb18030"
    if _share_valid(lines, "utf-8") >= 0.5:
        return "utf-8"
    if _share_valid(lines, "gb18030") > 0.9 and 2 * len(_CHINESE_RUN.findall(sample)) >= len(runs):
        return "gb18030"
    accents = sum(len(run) <= _LONGEST_ACCENTED_RUN for run in runs)
    return "cp1252" if 2 * accents > len(runs) and _share_valid(lines, "cp1252") > 0.9 else None


def decode(content: bytes) -> str:
    """Decode a whole document. Raises `UnicodeDecodeError`."""
    encoding = marked_encoding(content[:256]) or likely_encoding(foreign_lines(content))
    return content.decode(encoding or "utf-8")


def foreign_lines(content: bytes) -> list[bytes]:
    return [] if content.isascii() else [row for row in content.splitlines() if not row.isascii()]


def _share_valid(lines: Sequence[bytes], encoding: str) -> float:
    valid = sum("\ufffd" not in line.decode(encoding, "replace") for line in lines)
    return valid / len(lines) if lines else 1.0
