"""Every table. Importing this fills `Base.metadata`."""

import restwave_cloud.accounts.tables
import restwave_cloud.alerts.tables
import restwave_cloud.audit.tables
import restwave_cloud.care.tables
import restwave_cloud.devices.tables
import restwave_cloud.ingest.tables
import restwave_cloud.notifications.tables
import restwave_cloud.patients.tables
import restwave_cloud.phq9.tables
import restwave_cloud.recordings.tables
import restwave_cloud.registry.tables
import restwave_cloud.schedules.tables
import restwave_cloud.sessions.tables  # noqa: F401
from restwave_cloud.database import Base

metadata = Base.metadata
