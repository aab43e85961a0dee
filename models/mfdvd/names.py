"""One spelling for the name of a camera or a segment."""

import re
import unicodedata

# Only widths are folded. All of NFKC would also make "A²" the same road as "A2".
_OTHER_WIDTHS = re.compile("[\u3000\uff01-\uffee]+")


def folded(name: str) -> str:
    """Turn full-width letters, digits and signs into the usual ones."""
    if name.isascii():
        return name
    return _OTHER_WIDTHS.sub(lambda found: unicodedata.normalize("NFKC", found[0]), name)
