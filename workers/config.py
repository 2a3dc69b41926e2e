"""Celery's configuration, which the workers and the service share."""

from typing import Any
from urllib.parse import quote

from api_schemas.version import __version__
from workers.connection import CONNECT_TIMEOUT_S, Address, parse_address

# With the version in it, a worker can never take a task that another version wrote.
KEY_PREFIX = f"gfmartini:{__version__}:"
QUEUE = "slices"
PRIORITIES = range(10)
FIRST = PRIORITIES[0]
HEARTBEATS_PER_TIMEOUT = 5
SOCKET_TIMEOUT_S = 5  # so that work leaves a master that has gone silent well within 30 s
_PASSED_ON = ("socket_timeout", "socket_connect_timeout", "socket_keepalive", "client_name")


def celery_config(redis_url: str, task_timeout_s: float) -> dict[str, Any]:
    address = parse_address(redis_url)
    return {
        # Unlike `broker_url`, these do not yield to another app's CELERY_BROKER_URL.
        "broker_read_url": _broker_url(address),
        "broker_write_url": _broker_url(address),
        "broker_use_ssl": address.tls is not None and {"ssl_cert_reqs": "required", **address.tls},
        "broker_transport_options": _transport_options(address, task_timeout_s),
        "broker_connection_retry_on_startup": True,
        "broker_connection_max_retries": None,
        "broker_channel_error_retry": True,  # as when Redis is full, or has been demoted
        "broker_pool_limit": 0,  # a kept connection can outlive its server, or lead to an old one
        "task_publish_retry": False,  # the task as a whole is retried
        "accept_content": ["json"],
        "task_serializer": "json",
        "task_default_queue": QUEUE,
        "task_ignore_result": True,
        "task_acks_late": True,
        "task_reject_on_worker_lost": True,
        "task_time_limit": task_timeout_s,
        "worker_prefetch_multiplier": 1,  # a task that a worker holds back cannot be overtaken
        "worker_enable_prefetch_count_reduction": False,
        "worker_cancel_long_running_tasks_on_connection_loss": False,
        "worker_proc_alive_timeout": 60,
    }


def _broker_url(address: Address) -> str:
    options = address.options
    user, password = (quote(options.get(name, ""), safe="") for name in ("username", "password"))
    login, database = f"{user}:{password}@" if user or password else "", options.get("db", 0)
    if not address.hosts:
        return f"redis+socket://{login}{quote(options.get('path', ''))}?virtual_host={database}"
    scheme = "sentinel" if address.master_name else "redis" if address.tls is None else "rediss"
    hosts = (
        f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in address.hosts
    )
    return ";".join(f"{scheme}://{login}{host}/{database}" for host in hosts)


def _transport_options(address: Address, task_timeout_s: float) -> dict[str, Any]:
    options = {
        "global_keyprefix": KEY_PREFIX,
        "priority_steps": list(PRIORITIES),
        "sep": ":",
        # A short one would repeat long tasks. The service replaces those of a dead machine.
        "visibility_timeout": task_timeout_s + 3600,
        "socket_timeout": SOCKET_TIMEOUT_S,
        "socket_connect_timeout": CONNECT_TIMEOUT_S,
        "health_check_interval": SOCKET_TIMEOUT_S,
        "max_retries": 1,
        "interval_start": 0,
    }
    if address.master_name:
        options |= {
            "master_name": address.master_name,
            "sentinel_kwargs": address.sentinel_options(),
        }
    return options | {name: address.options[name] for name in _PASSED_ON if name in address.options}
