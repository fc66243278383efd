"""Keeping the broker's certificate fresh, and its revocation list in step with the database."""

import sqlalchemy as sa

from restwave_cloud.context import Cloud
from restwave_cloud.devices.tables import Device


def refresh_broker_files(cloud: Cloud) -> None:
    """If a slower replica overwrites the list with an older one, the next run mends that."""
    cloud.authority.renew_broker(cloud.clock())
    with cloud.transaction() as ctx:
        rows = ctx.db.execute(sa.select(Device.id, Device.serials).where(Device.revoked_at.is_not(None)))
        revoked = {str(id_): [int(serial, 16) for serial in serials] for id_, serials in rows}
    cloud.authority.publish_revocations(revoked)
