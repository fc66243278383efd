from uuid import UUID

from fastapi import APIRouter

from restwave_cloud.notifications import operations
from restwave_cloud.paging import Page
from restwave_cloud.web.dependencies import Paged, SignedIn

router = APIRouter(tags=["notifications"])


@router.get("/notifications")
def list_notifications(ctx: SignedIn, paging: Paged) -> Page[operations.NotificationPublic]:
    """Those not yet delivered, oldest first."""
    return operations.list_notifications(ctx, paging)


@router.post("/notifications/{notification_id}/retry", status_code=204)
def retry_notification(ctx: SignedIn, notification_id: UUID) -> None:
    operations.retry_notification(ctx, notification_id)
