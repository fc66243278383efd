"""Ending an account's logins when what they rested on changes."""

from uuid import UUID

import sqlalchemy as sa

from restwave_cloud.accounts.hashing import fingerprint
from restwave_cloud.accounts.tables import Login
from restwave_cloud.context import Context


def end_logins(ctx: Context, account_id: UUID) -> None:
    """All of the account's, except the one in use."""
    others = Login.token_sha256 != fingerprint(ctx.token or "")
    ctx.db.execute(sa.delete(Login).where(Login.account_id == account_id, others))
