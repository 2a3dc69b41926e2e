"""Starts and stops the processes and listeners that make up a service."""

from service.runtime.service import RunningService, running_service

__all__ = ["RunningService", "running_service"]
