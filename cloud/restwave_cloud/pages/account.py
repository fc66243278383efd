"""One's own account: the password, two-step sign-in, and signing out."""

import segno
from fastapi import APIRouter, Response
from markupsafe import Markup

from restwave_cloud.accounts import logins, passwords, totp
from restwave_cloud.accounts.schemas import PasswordChange
from restwave_cloud.pages.access import check_repeated
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.visit import Visitor
from restwave_cloud.web.cookies import clear_login_cookie

router = APIRouter()


@router.get("/")
def start(visit: Visitor) -> Response:
    return redirect(
        {"clinician": "/patients", "patient": "/me", "admin": "/admin/accounts"}[visit.ctx.actor.role]
    )


@router.get("/account")
def account_page(visit: Visitor) -> Response:
    return visit.page("access/account")


@router.post("/account/password")
def change_password(visit: Visitor) -> Response:
    with visit.attempt():
        check_repeated(visit)
        passwords.change_password(visit.ctx, visit.parse(PasswordChange))
        return redirect("/account", "password")
    return account_page(visit)


@router.post("/account/totp")
def begin_totp(visit: Visitor) -> Response:
    with visit.attempt():
        setup = totp.begin_totp(visit.ctx, visit.text("password"))
        qr_code = Markup(segno.make_qr(setup.uri).svg_inline(omitsize=True, light="#fff"))
        return visit.page("access/totp", setup=setup, qr_code=qr_code)
    return account_page(visit)


@router.post("/account/totp/confirm")
def confirm_totp(visit: Visitor) -> Response:
    with visit.attempt():
        totp.confirm_totp(visit.ctx, visit.text("otp"))
        return redirect("/account", "totp")
    return visit.page("access/totp", setup=None)


@router.post("/sign-out")
def sign_out(visit: Visitor) -> Response:
    logins.sign_out(visit.ctx, everywhere=visit.ticked("everywhere"))
    response = redirect("/sign-in", "signed-out")
    clear_login_cookie(response, visit.ctx.settings)
    return response
