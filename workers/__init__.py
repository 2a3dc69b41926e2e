"""The Celery app, its tasks, and a slice's arrays in Redis. Only `workers.app` is public."""
