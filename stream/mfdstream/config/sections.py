"""What every section of the config has in common, and the flag that a setting may have."""

import difflib
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

LOOPBACKS = ("127.0.0.1", "::1", "localhost")
# The headings under which a command's help lists its flags, in order.
OPTIONS, SERVERS, HTTP = "Options", "Servers", "HTTP"
TIME, INPUT, GENERAL = "Windows and time", "Reading input", "General"


@dataclass(frozen=True)
class Flag:
    """Annotate a setting with one. The flag takes its name, type and default from the setting."""

    heading: str
    help: str
    metavar: str | None = None
    # Where it is not the setting's own, as for one item of a list.
    name: str | None = None
    # What holds when a setting that has no default is not given.
    otherwise: str | None = None
    # A list's flag is repeated, unless its items go between commas.
    commas: bool = False


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or "@" in parts.netloc:
        raise ValueError("must be a URL that starts with https:// or http://, and has no password")
    return url


WebAddress = Annotated[str, AfterValidator(_web_address)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                choices = difflib.get_close_matches(key, known, n=1) or known
                raise ValueError(f"there is no setting {key!r}; try {', '.join(choices)}")
        return given
