"""The admin's page on bundles and their roll-outs."""

from uuid import UUID

from fastapi import APIRouter, Request, Response

from restwave_cloud.devices.operations import list_devices
from restwave_cloud.pages.rendering import redirect
from restwave_cloud.pages.visit import Visitor, refused_upload
from restwave_cloud.paging import FIRST_PAGE, MAX_PAGE_SIZE, Paging
from restwave_cloud.refusals import Invalid
from restwave_cloud.registry import bundles, rollouts
from restwave_cloud.registry.receiving import receive_bundle
from restwave_cloud.registry.schemas import RolloutCreate
from restwave_cloud.web.dependencies import Paged
from restwave_shared.errors import RestwaveError

router = APIRouter(prefix="/admin")

_HOME = "/admin/bundles"


@router.get("/bundles")
def bundles_page(visit: Visitor, paging: Paged) -> Response:
    return visit.page(
        "admin/bundles",
        page_path=_HOME,
        bundles=bundles.list_bundles(visit.ctx, Paging(limit=MAX_PAGE_SIZE)).items,
        rollouts=rollouts.list_rollouts(visit.ctx, paging),
    )


@router.post("/bundles")
async def upload(request: Request) -> Response:
    """The receiver checks the login. A `Visitor` would hold a transaction while the files arrive."""
    try:
        await receive_bundle(request)
    except RestwaveError as error:
        return await refused_upload(request, error, lambda visit: bundles_page(visit, FIRST_PAGE))
    return redirect(_HOME, "uploaded")


@router.get("/bundles/{bundle_id}")
def bundle_page(visit: Visitor, bundle_id: UUID, paging: Paged) -> Response:
    return visit.page(
        "admin/bundle",
        page_path=f"{_HOME}/{bundle_id}",
        bundle=bundles.read_bundle(visit.ctx, bundle_id),
        devices=list_devices(visit.ctx, paging),
    )


@router.post("/bundles/{bundle_id}/roll-out")
def roll_out(visit: Visitor, bundle_id: UUID) -> Response:
    visit.ctx.require("admin")
    with visit.attempt():
        if not (devices := "all" if visit.ticked("all") else visit.form.getlist("device")):
            raise Invalid("Tick at least one device.")
        rollouts.roll_out(visit.ctx, visit.parse(RolloutCreate, bundle_id=bundle_id, devices=devices))
        return redirect(_HOME, "rolled-out")
    return bundle_page(visit, bundle_id, FIRST_PAGE)


@router.post("/bundles/{bundle_id}/remove")
def remove(visit: Visitor, bundle_id: UUID) -> Response:
    with visit.attempt():
        bundles.remove_bundle(visit.ctx, bundle_id)
        return redirect(_HOME, "removed")
    return bundle_page(visit, bundle_id, FIRST_PAGE)


@router.post("/rollouts/{rollout_id}/roll-back")
def roll_back(visit: Visitor, rollout_id: UUID) -> Response:
    rollouts.roll_back(visit.ctx, rollout_id)
    return redirect(_HOME, "rolled-back")
