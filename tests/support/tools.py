"""System tools that some tests need."""

import os
import shutil

import pytest


def require_tool(name):
    """The tool's path. Without it the test is skipped on a user's machine, and fails in CI."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
