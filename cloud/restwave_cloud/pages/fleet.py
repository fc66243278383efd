"""The admin's pages on devices, and on what could not be stored or delivered."""

from uuid import UUID

from fastapi import APIRouter, Response

from restwave_cloud.devices import operations as devices
from restwave_cloud.ingest import held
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
        "admin/devices",
        page_path="/admin/devices",
        devices=devices.list_devices(visit.ctx, paging),
        any_held=held.any_held(visit.ctx),
    )


@router.get("/devices/set-aside")
def set_aside_page(visit: Visitor, paging: Paged) -> Response:
    return visit.page("admin/set_aside", messages=devices.list_set_aside(visit.ctx, paging))


@router.get("/devices/held")
def held_page(visit: Visitor, paging: Paged) -> Response:
    return visit.page("admin/held", page_path="/admin/devices/held", held=held.list_held(visit.ctx, paging))


@router.post("/devices/held/{held_id}/release")
def release(visit: Visitor, held_id: UUID) -> Response:
    visit.ctx.require("admin")
    with visit.attempt():
        held.release_held(visit.ctx, held_id, visit.parse(held.Owner).patient_id)
        return redirect("/admin/devices/held", "saved")
    return held_page(visit, FIRST_PAGE)


@router.post("/devices/held/{held_id}/remove")
def discard(visit: Visitor, held_id: UUID) -> Response:
    held.discard_held(visit.ctx, held_id)
    return redirect("/admin/devices/held", "removed")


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
