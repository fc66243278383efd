"""The pages that need no login: signing in, setting a password, and urgent help."""

import re

from cryptography.fernet import Fernet, InvalidToken
from fastapi import APIRouter, Response

from restwave_cloud.accounts import logins, passwords
from restwave_cloud.accounts.schemas import InvitationAcceptance, ResetRequest
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.unsent import OWN_PATH, unpack
from restwave_cloud.pages.visit import Stranger, Visit
from restwave_cloud.refusals import CodeRequired, Invalid, Unauthenticated
from restwave_cloud.web.cookies import set_login_cookie

router = APIRouter()

# Between the password and the code, the form holds the password encrypted and this cookie holds the key.
# So any replica can take the second step, and the page alone gives nothing away.
_KEY_COOKIE = "restwave_sign_in"
_CODE_WAIT_S = 300


@router.get("/sign-in")
def sign_in_page(visit: Stranger, next: str = "", unsaved: bool = False) -> Response:
    if unsaved:
        visit.problem = "Your login had ended, so that was not done. Sign in and try again."
    return visit.page("access/sign_in", next=next, unsent=unpack(visit.text("unsent")))


@router.post("/sign-in")
def sign_in(visit: Stranger) -> Response:
    destination = visit.text("next") if re.fullmatch(OWN_PATH, visit.text("next")) else "/"
    with visit.attempt():
        password, otp = _password(visit), visit.text("otp")
        try:
            token = logins.sign_in(visit.ctx, visit.text("username"), password, otp, browser=True)
        except CodeRequired as error:
            if otp:
                visit.refuse(error)
            return _ask_for_code(visit, password, destination)
        response = _go_on(visit, destination)
        set_login_cookie(response, visit.ctx.settings, token.access_token)
        response.delete_cookie(_KEY_COOKIE, "/sign-in")
        return response
    return sign_in_page(visit, destination)


def _go_on(visit: Visit, destination: str) -> Response:
    if (unsent := unpack(visit.text("unsent"))) is None:
        return redirect(destination)
    if unsent.author == visit.ctx.actor.username:
        return visit.page("access/unsent", unsent=unsent)
    message = "You are signed in. What had been entered belongs to another account, so it was left out."
    return visit.page("access/error", title="Nothing was sent", message=message)


def _password(visit: Visit) -> str:
    if not (sealed := visit.text("sealed")):
        return visit.text("password")
    try:
        return Fernet(visit.request.cookies.get(_KEY_COOKIE, "")).decrypt(sealed, _CODE_WAIT_S).decode()
    except (InvalidToken, ValueError):
        raise Unauthenticated("That took too long. Sign in again.") from None


def _ask_for_code(visit: Visit, password: str, destination: str) -> Response:
    key = Fernet.generate_key()
    sealed = Fernet(key).encrypt(password.encode()).decode()
    response = visit.page("access/code", next=destination, unsent=unpack(visit.text("unsent")), sealed=sealed)
    secure = visit.ctx.settings.url.startswith("https:")
    response.set_cookie(
        _KEY_COOKIE,
        key.decode(),
        _CODE_WAIT_S,
        path="/sign-in",
        secure=secure,
        httponly=True,
        samesite="strict",
    )
    return response


@router.get("/forgot")
def reset_page(visit: Stranger) -> Response:
    return visit.page("access/forgot")


@router.post("/forgot")
def request_reset(visit: Stranger) -> Response:
    with visit.attempt():
        passwords.request_reset(visit.ctx, visit.parse(ResetRequest).username)
        return redirect("/sign-in", "reset")
    return reset_page(visit)


@router.get("/invitation/{token}")
def invitation_page(visit: Stranger, token: str) -> Response:
    return visit.page("access/invitation", account=passwords.invited_account(visit.ctx, token))


@router.post("/invitation/{token}")
def accept_invitation(visit: Stranger, token: str) -> Response:
    with visit.attempt():
        check_repeated(visit)
        passwords.accept_invitation(visit.ctx, visit.parse(InvitationAcceptance, token=token))
        return redirect("/sign-in", "password-set")
    return invitation_page(visit, token)


def check_repeated(visit: Visit) -> None:
    if visit.text("password") != visit.text("repeated"):
        raise Invalid("The two passwords differ. Type them again.")


@router.get("/help")
def help_page(visit: Stranger) -> Response:
    return visit.page("access/help")
