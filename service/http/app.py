"""The ASGI application: routes, inside the body limits, inside access control."""

from fastapi import FastAPI

from api_schemas.version import __version__
from service.http.access import Access
from service.http.backend import Backend
from service.http.body import BodyLimits
from service.http.openapi import complete_spec
from service.http.problems import answer_errors_with_problems
from service.http.routes import (
    calibration,
    health,
    pages,
    protocols,
    regions,
    results,
    streams,
    submit,
)
from service.http.routes import jobs as job_routes
from service.jobs import Jobs
from service.settings import Settings


def create_app(jobs: Jobs, settings: Settings) -> FastAPI:
    app = FastAPI(
        title="gfmartini",
        version=__version__,
        description="T2 maps from undersampled multi-echo spin-echo scans.",
        docs_url=None,  # FastAPI's pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend = Backend(jobs, settings)
    for routes in (
        submit,
        job_routes,
        streams,
        results,
        regions,
        protocols,
        calibration,
        health,
        pages,
    ):
        app.include_router(routes.router)
    answer_errors_with_problems(app)
    complete_spec(app)
    app.add_middleware(BodyLimits, settings.max_upload_bytes, settings.idle_timeout_s)
    app.add_middleware(Access, settings)
    return app
