"""A form that could not be taken, because its login had ended or the service failed.

It travels in the pages that follow, so neither the database nor the browser's storage holds it.
"""

from typing import Annotated

from fastapi import Request
from pydantic import BaseModel, StringConstraints, ValidationError

from restwave_cloud.web.cookies import CSRF_FIELD

OWN_PATH = r"^(/[A-Za-z0-9_-]+)+$"
AUTHOR_FIELD = "author"
"""Only a form that is worth keeping has it, and never one with a password."""


class Unsent(BaseModel):
    action: Annotated[str, StringConstraints(pattern=OWN_PATH)]
    author: str
    """The username. Nobody else may send it, or one patient's answers could become another's."""
    fields: list[tuple[str, str]]

    @property
    def item9(self) -> bool:
        return dict(self.fields).get("item9", "0") != "0"


def unsent_of(request: Request) -> Unsent | None:
    form = getattr(request.state, "form", None)
    if not form:
        return None
    fields = [(name, value) for name, value in form.multi_items() if name != CSRF_FIELD]
    try:
        return Unsent(action=request.scope["path"], author=form.get(AUTHOR_FIELD), fields=fields)
    except ValidationError:
        return None


def unpack(packed: str) -> Unsent | None:
    try:
        return Unsent.model_validate_json(packed)
    except ValidationError:
        return None
