"""The FastAPI application."""

import asyncio
from importlib.metadata import version

from fastapi import FastAPI

from restwave_cloud import pages
from restwave_cloud.accounts.routes import router as accounts
from restwave_cloud.alerts.routes import router as alerts
from restwave_cloud.audit.routes import router as audit
from restwave_cloud.care.routes import router as care
from restwave_cloud.context import Cloud
from restwave_cloud.database import POOL_SIZE
from restwave_cloud.devices.routes import router as devices
from restwave_cloud.fhir.routes import router as fhir
from restwave_cloud.notifications.routes import router as notifications
from restwave_cloud.patients.routes import router as patients
from restwave_cloud.phq9.routes import router as phq9
from restwave_cloud.recordings.routes import router as recordings
from restwave_cloud.registry.routes import router as registry
from restwave_cloud.schedules.routes import router as schedules
from restwave_cloud.sessions.routes import router as sessions
from restwave_cloud.web.dependencies import API_PREFIX
from restwave_cloud.web.errors import Problem, handle_errors
from restwave_cloud.web.guard import Guard

_ROUTERS = (
    accounts,
    patients,
    sessions,
    phq9,
    alerts,
    schedules,
    care,
    devices,
    registry,
    notifications,
    audit,
    recordings,
    fhir,
)
# The other connections are for ingest, jobs and uploads.
_CONCURRENT_REQUESTS = POOL_SIZE - 8


def create_app(cloud: Cloud) -> FastAPI:
    app = FastAPI(
        title="Restwave",
        summary="Research software and decision support, not a diagnosis. The EEG score is experimental.",
        version=version("restwave"),
        # Both would load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.cloud = cloud
    app.state.turns = asyncio.Semaphore(_CONCURRENT_REQUESTS)
    app.add_middleware(Guard, settings=cloud.settings)
    handle_errors(app)
    refused = {"model": Problem, "description": "Refused; `detail` says why"}
    for router in _ROUTERS:
        app.include_router(router, prefix=API_PREFIX, responses={"4XX": refused})
    pages.install(app)
    return app
