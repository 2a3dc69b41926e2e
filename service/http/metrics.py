"""The service's figures in Prometheus's text format. No label comes from a scan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import SummaryMetricFamily as Summary

from api_schemas.jobs import JobState
from service.jobs.status import Status

Key = TypeVar("Key", bound=str)


def metrics_text(status: Status) -> bytes:
    return generate_latest(_Figures(status))


@dataclass(frozen=True)
class _Figures:
    status: Status

    def collect(self) -> Iterator[Metric]:
        status = self.status
        queued = status.jobs.get(JobState.QUEUED, 0)
        yield Gauge("gfmartini_ready", "1 if /readyz answers 200.", status.not_ready is None)
        yield Gauge("gfmartini_workers", "Workers that are alive.", status.workers)
        yield Gauge("gfmartini_queue_depth", "Jobs that have not started.", queued)
        yield Gauge("gfmartini_queued_tasks", "Messages that wait in Redis.", status.queued_tasks)
        yield Gauge("gfmartini_columns_per_second", "Recent throughput.", status.columns_per_s)
        yield Counter("gfmartini_columns", "Columns done.", status.columns_done)
        yield _filled(Gauge("gfmartini_jobs", "Stored jobs.", labels=["state"]), status.jobs)
        finished = Counter("gfmartini_jobs_finished", "Jobs that ended.", labels=["state"])
        yield _filled(finished, status.jobs_finished)
        stages = Counter("gfmartini_stage_seconds", "Time spent in each stage.", labels=["stage"])
        yield _filled(stages, status.stage_seconds)
        yield _job_times(status)


def _filled(family: Gauge | Counter, values: Mapping[Key, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([str(label)], value)
    return family


def _job_times(status: Status) -> Metric:
    name, recent = "gfmartini_job_seconds", status.recent_job_seconds
    succeeded = status.jobs_finished.get(JobState.SUCCEEDED, 0)
    about = "From upload to maps. The quantiles are those of recent jobs."
    summary = Summary(name, about, succeeded, status.job_seconds)
    for quantile in (0.5, 0.9, 0.99):
        seconds = float(np.quantile(recent, quantile)) if recent else np.nan
        summary.add_sample(name, {"quantile": str(quantile)}, seconds)
    return summary
