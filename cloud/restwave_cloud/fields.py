"""What people may type. Whatever validates can be stored in either database and put in a mail header."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints

Line = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=120, pattern="^[^\\x00-\\x1f\\x7f\x85\u2028\u2029]*$"
    ),
]
Prose = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=4000, pattern=r"^[^\x00]*$")
]
Email = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True,
        max_length=254,
        pattern=r"^[A-Za-z0-9_%+'-]+(\.[A-Za-z0-9_%+'-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$",
    ),
]
Username = Annotated[
    str, StringConstraints(strip_whitespace=True, to_lower=True, pattern=r"^[A-Za-z0-9._@+-]{3,120}$")
]
MIN_PASSWORD_LENGTH = 12
Password = Annotated[str, StringConstraints(min_length=MIN_PASSWORD_LENGTH, max_length=256)]
Secret = Annotated[str, StringConstraints(max_length=256)]
"""A password, token or code that is offered for checking."""

time_zones = cache(available_timezones)


def _known_zone(name: str) -> str:
    if name not in time_zones():
        raise ValueError("must be an IANA time zone, such as Europe/Berlin")
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class Input(BaseModel):
    """A request's body. A misspelt key is refused, not ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Output(BaseModel):
    model_config = ConfigDict(from_attributes=True, frozen=True)


def describe(errors: Iterable[Mapping[str, Any]]) -> str:
    """pydantic's errors as sentences that name the field, and never quote its value."""
    sentences = []
    for error in list(errors)[:5]:
        field = ".".join(str(part) for part in error["loc"] if part not in ("body", "query", "path"))
        sentences.append(f"{field[:100] or 'body'}: {error['msg'].removeprefix('Value error, ')}.")
    return " ".join(sentences).encode(errors="replace").decode()
