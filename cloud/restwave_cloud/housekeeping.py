"""Deleting what has run out."""

from datetime import timedelta

import sqlalchemy as sa

from restwave_cloud.accounts.tables import Attempts, Invitation, Login
from restwave_cloud.context import Cloud
from restwave_cloud.devices.tables import PairingCode
from restwave_cloud.ingest.tables import SetAside
from restwave_cloud.notifications.tables import Notification

KEEP_FAILURES = timedelta(days=90)


def delete_expired(cloud: Cloud) -> None:
    now = cloud.clock()
    for statement in (
        *(
            sa.delete(table).where(table.expires_at < now)
            for table in (Attempts, Invitation, Login, PairingCode)
        ),
        sa.delete(SetAside).where(SetAside.received_at < now - KEEP_FAILURES),
        sa.delete(Notification).where(Notification.created_at < now - KEEP_FAILURES),
    ):
        with cloud.transaction() as ctx:
            ctx.db.execute(statement)
