"""The admin's pages on devices, and on what could not be stored or delivered."""

from uuid import UUID

from fastapi import APIRouter, Response

from restwave_cloud.devices import operations as devices
from restwave_cloud.notifications.operations import list_notifications, retry_notification
from restwave_cloud.pages.admin import named_account
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.visit import Visitor
from restwave_cloud.paging import FIRST_PAGE
from restwave_cloud.web.dependencies import Paged

router = APIRouter(prefix="/admin")


@router.get("/devices")
def devices_page(visit: Visitor, paging: Paged) -> Response:
    return visit.page(
        "admin/devices", page_path="/admin/devices", devices=devices.list_devices(visit.ctx, paging)
    )


@router.get("/devices/set-aside")
def set_aside_page(visit: Visitor, paging: Paged) -> Response:
    return visit.page("admin/set_aside", messages=devices.list_set_aside(visit.ctx, paging))


@router.post("/devices/{device_id}/reassign")
def reassign(visit: Visitor, device_id: UUID) -> Response:
    with visit.attempt():
        patient_id = named_account(visit, "patient") if visit.text("username").strip() else None
        devices.reassign_device(visit.ctx, device_id, patient_id)
        return redirect("/admin/devices", "saved")
    return devices_page(visit, FIRST_PAGE)


@router.post("/devices/{device_id}/revoke")
def revoke(visit: Visitor, device_id: UUID) -> Response:
    visit.ctx.require("admin")
    devices.revoke_device(visit.ctx, device_id)
    return redirect("/admin/devices", "revoked")


@router.get("/notifications")
def notifications_page(visit: Visitor, paging: Paged) -> Response:
    return visit.page("admin/notifications", notifications=list_notifications(visit.ctx, paging))


@router.post("/notifications/{notification_id}/retry")
def retry(visit: Visitor, notification_id: UUID) -> Response:
    retry_notification(visit.ctx, notification_id)
    return redirect("/admin/notifications", "retried")
