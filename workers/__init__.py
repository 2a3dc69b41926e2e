"""The task engine and the live job state in Redis. Nothing here is public API."""
