"""Making and managing accounts."""

from uuid import UUID, uuid4

import sqlalchemy as sa

from restwave_cloud.accounts.ending import end_logins
from restwave_cloud.accounts.passwords import invite
from restwave_cloud.accounts.schemas import (
    AccountBase,
    AccountPublic,
    AccountUpdate,
    InvitationPublic,
    InvitedAccount,
    StaffCreate,
)
from restwave_cloud.accounts.tables import Account, Invitation, Role
from restwave_cloud.alerts.raising import hand_over_alerts
from restwave_cloud.alerts.tables import Alert
from restwave_cloud.audit.log import audit, audit_account
from restwave_cloud.context import Context
from restwave_cloud.database import upsert
from restwave_cloud.paging import FIRST_PAGE, Page, Paging, each, paginate
from restwave_cloud.patients.access import lock_patient, lock_patients
from restwave_cloud.patients.tables import CareTeamMember, Patient
from restwave_cloud.refusals import Conflict


def add_account(ctx: Context, new: AccountBase, role: Role) -> Account:
    """The caller has checked the right to."""
    fields = new.model_dump(include=set(AccountBase.model_fields))
    account_id = ctx.db.scalar(
        upsert(ctx.db, Account)
        .values(id=uuid4(), role=role, created_at=ctx.now, **fields)
        .on_conflict_do_nothing()
        .returning(Account.id)
    )
    if account_id is None:
        raise Conflict(f"The username {new.username} is taken.")
    return ctx.get(Account, account_id)


def create_staff(ctx: Context, new: StaffCreate) -> InvitedAccount:
    ctx.require("admin")
    account = add_account(ctx, new, new.role)
    audit(ctx, "account.create", target=account.id)
    return InvitedAccount(**dict(AccountPublic.model_validate(account)), invitation=invite(ctx, account))


def own_account(ctx: Context) -> AccountPublic:
    return AccountPublic.model_validate(ctx.actor)


def list_accounts(
    ctx: Context, paging: Paging = FIRST_PAGE, role: Role | None = None, search: str | None = None
) -> Page[AccountPublic]:
    ctx.require("admin")
    query = sa.select(Account)
    if role:
        query = query.where(Account.role == role)
    if search:
        query = query.where(
            Account.username.icontains(search, autoescape=True)
            | Account.name.icontains(search, autoescape=True)
        )
    page = paginate(ctx.db, query, [Account.username], paging, each(AccountPublic))
    audit(ctx, "account.list", *(account.id for account in page.items if account.role == "patient"))
    return page


def read_account(ctx: Context, account_id: UUID) -> AccountPublic:
    return AccountPublic.model_validate(_managed(ctx, account_id, "account.read"))


def update_account(ctx: Context, account_id: UUID, update: AccountUpdate) -> AccountPublic:
    account = _managed(ctx, account_id, "account.update")
    if update.active is False and account is ctx.account:
        raise Conflict("You cannot disable your own account.")
    if account.role == "patient":
        lock_patient(ctx, account.id)
    apply_update(ctx, account, update)
    return AccountPublic.model_validate(account)


def apply_update(ctx: Context, account: Account, update: AccountUpdate) -> None:
    """The caller has checked the right to. It locks a patient before their account, as erasure does."""
    account.name = update.name or account.name
    if "email" in update.model_fields_set and update.email != account.email:
        account.email = update.email
        if account.has_password:  # A reset link may have gone to the old address.
            ctx.db.execute(sa.delete(Invitation).where(Invitation.account_id == account.id))
    if update.active not in (None, account.active):
        account.active = not account.active
        end_logins(ctx, account.id)
        cared_for = sa.select(CareTeamMember.patient_id).where(CareTeamMember.clinician_id == account.id)
        alerted = sa.select(Alert.patient_id).where(Alert.patient_id.in_(cared_for), Alert.is_open)
        lock_patients(ctx, patient_ids := set(ctx.db.scalars(alerted)))
        for patient_id in patient_ids:
            hand_over_alerts(ctx, patient_id)
    if patient := ctx.db.get(Patient, account.id):
        patient.index_for_search()


def invite_account(ctx: Context, account_id: UUID) -> InvitationPublic:
    ctx.require("admin")
    return invite(ctx, ctx.get(Account, account_id))


def reset_totp(ctx: Context, account_id: UUID) -> None:
    """For a lost phone, which may still be signed in."""
    account = _managed(ctx, account_id, "totp.reset")
    account.totp_enabled, account.totp_secret, account.totp_step = False, None, 0
    end_logins(ctx, account.id)


def _managed(ctx: Context, account_id: UUID, action: str) -> Account:
    ctx.require("admin")
    account = ctx.get(Account, account_id)
    audit_account(ctx, action, account)
    return account
