"""What the config's sections share, the flag that a setting may have, and a poller's section."""

import difflib
from dataclasses import dataclass
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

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


_Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]
_HeaderName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")]


class PollerSettings(Section):
    """A congestion service. `{target}` and `{key}` may stand in the URL, headers and body."""

    url: WebAddress
    every: float = Field(ge=0.1, le=86_400)
    targets: dict[_Name, str] = {}
    headers: dict[_HeaderName, str] = {}
    # With one, the request is a POST.
    body: str | None = None
    # PEM files: the authorities to trust, and our own certificate with its key.
    ca_file: str | None = None
    cert_file: str | None = None

    def mentions(self, placeholder: str) -> bool:
        return any(
            placeholder in text for text in (self.url, self.body or "", *self.headers.values())
        )

    @model_validator(mode="after")
    def _targets_have_a_place(self) -> Self:
        if self.mentions("{target}") != bool(self.targets):
            raise ValueError(
                "targets and a {target} in the url, the headers or the body go together"
            )
        if "{key}" in self.url.split("/")[2]:
            raise ValueError("the key cannot be part of the host, which is logged")
        return self
