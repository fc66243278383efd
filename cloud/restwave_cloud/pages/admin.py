"""The admin's pages on accounts, care teams, erasure and the audit log. None shows clinical data."""

from typing import Any
from uuid import UUID

from fastapi import APIRouter, Response

from restwave_cloud.accounts import operations as accounts
from restwave_cloud.accounts.logins import find_account
from restwave_cloud.accounts.operations import reset_totp
from restwave_cloud.accounts.schemas import AccountUpdate, StaffCreate
from restwave_cloud.accounts.tables import Role
from restwave_cloud.audit.operations import list_audit
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.visit import Visit, Visitor
from restwave_cloud.pages.worklist import Search
from restwave_cloud.paging import FIRST_PAGE, MAX_PAGE_SIZE, Paging
from restwave_cloud.patients import admin as patients
from restwave_cloud.refusals import Invalid
from restwave_cloud.web.dependencies import Paged

router = APIRouter(prefix="/admin")


def named_account(visit: Visit, role: Role) -> UUID:
    """The account whose username was typed."""
    visit.ctx.require("admin")
    account = find_account(visit.ctx, visit.text("username"))
    if account is None or account.role != role:
        raise Invalid(f"No {role} has that username.")
    return account.id


@router.get("/accounts")
def accounts_page(visit: Visitor, paging: Paged, role: Role | None = None, q: Search = "") -> Response:
    page = accounts.list_accounts(visit.ctx, paging, role, q.strip())
    return visit.page("admin/accounts", accounts=page, role=role, q=q)


@router.post("/accounts")
def create_staff(visit: Visitor) -> Response:
    with visit.attempt():
        account = accounts.create_staff(visit.ctx, visit.parse(StaffCreate))
        return _account_page(visit, account.id, invitation=account.invitation)
    return accounts_page(visit, FIRST_PAGE)


def _account_page(visit: Visit, account_id: UUID, **values: Any) -> Response:
    account = accounts.read_account(visit.ctx, account_id)
    if account.role == "patient":
        values["team"] = patients.read_care_team(visit.ctx, account_id).items
        values["clinicians"] = accounts.list_accounts(
            visit.ctx, Paging(limit=MAX_PAGE_SIZE), "clinician"
        ).items
    return visit.page("admin/account", account=account, **values)


def _back(account_id: UUID, done: str = "saved") -> Response:
    return redirect(f"/admin/accounts/{account_id}", done)


@router.get("/accounts/{account_id}")
def account_page(visit: Visitor, account_id: UUID) -> Response:
    return _account_page(visit, account_id)


@router.post("/accounts/{account_id}")
def save_account(visit: Visitor, account_id: UUID) -> Response:
    with visit.attempt():
        accounts.update_account(
            visit.ctx, account_id, visit.parse(AccountUpdate, active=visit.ticked("active"))
        )
        return _back(account_id)
    return _account_page(visit, account_id)


@router.post("/accounts/{account_id}/invitation")
def invite(visit: Visitor, account_id: UUID) -> Response:
    return _account_page(visit, account_id, invitation=accounts.invite_account(visit.ctx, account_id))


@router.post("/accounts/{account_id}/reset-totp")
def reset_two_step(visit: Visitor, account_id: UUID) -> Response:
    reset_totp(visit.ctx, account_id)
    return _back(account_id, "totp-reset")


@router.post("/accounts/{account_id}/care-team")
def add_to_team(visit: Visitor, account_id: UUID) -> Response:
    with visit.attempt():
        patients.add_to_care_team(visit.ctx, account_id, named_account(visit, "clinician"))
        return _back(account_id)
    return _account_page(visit, account_id)


@router.post("/accounts/{account_id}/care-team/{clinician_id}/remove")
def remove_from_team(visit: Visitor, account_id: UUID, clinician_id: UUID) -> Response:
    with visit.attempt():
        patients.remove_from_care_team(visit.ctx, account_id, clinician_id)
        return _back(account_id, "removed")
    return _account_page(visit, account_id)


@router.post("/accounts/{account_id}/erase")
def erase(visit: Visitor, account_id: UUID) -> Response:
    with visit.attempt():
        patients.erase_patient(visit.ctx, account_id, visit.parse(patients.Erasure))
        return redirect("/admin/accounts", "erased")
    return _account_page(visit, account_id)


@router.get("/audit")
def audit_page(
    visit: Visitor, paging: Paged, patient: UUID | None = None, actor: UUID | None = None
) -> Response:
    entries = list_audit(visit.ctx, paging, patient, actor)
    return visit.page("admin/audit", entries=entries, filtered=bool(patient or actor))
