"""What a browser is shown when a request fails."""

from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError

from restwave_cloud.pages.rendering import redirect, render
from restwave_cloud.refusals import TotpSetupRequired, Unauthenticated
from restwave_cloud.web.cookies import SAFE_METHODS

_TITLES = {
    403: "That is not allowed",
    404: "Nothing here",
    413: "That is too large",
    429: "Too many attempts",
}


def error_page(request: Request, status: int, message: str, error: Exception | None) -> Response:
    if isinstance(error, TotpSetupRequired):
        return redirect("/account")
    if isinstance(error, Unauthenticated):
        if request.method not in SAFE_METHODS:
            return redirect("/sign-in?unsaved=true")
        path = request.scope["path"]
        return redirect("/sign-in" if path == "/" else f"/sign-in?{urlencode({'next': path})}")
    if isinstance(error, RequestValidationError) and error.errors()[0]["loc"][0] == "path":
        status, message = 404, "Not Found"
    if message == "Not Found":
        message = "There is no page at this address."
    title = _TITLES.get(status, "Something went wrong" if status >= 500 else "That did not work")
    return render(request, "access/error", status, {"title": title, "message": message})
