import json
import logging
import re
from pathlib import Path

import pytest

from gfmartini.errors import InputError
from service.settings import Settings, load_settings
from workers.connection import connect
from workers.logs import JsonFormatter


def test_flags_override_the_environment_and_lists_split_at_commas(monkeypatch):
    for name, value in {"PORT": "1234", "WORKERS": "7", "TOKENS": "one, two,", "HOST": ""}.items():
        monkeypatch.setenv(f"GFMARTINI_{name}", value)
    settings = load_settings(port=None, workers=0)
    assert (settings.host, settings.port, settings.workers) == ("127.0.0.1", 1234, 0)
    assert [token.get_secret_value() for token in settings.tokens] == ["one", "two"]
    assert "two" not in repr(settings)


def test_the_mrd_port_stays_on_loopback_without_an_allow_list():
    assert load_settings(host="0.0.0.0").mrd_host == "127.0.0.1"
    assert load_settings(host="0.0.0.0", mrd_allow="192.0.2.0/24").mrd_host == "0.0.0.0"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("PORT", "eighty"),
        ("MRD_ALLOW", "scanner-3"),
        ("EXPIRE_AFTER_HOURS", "0"),
        ("PACS_DESTINATIONS", "{archive"),
        ("PACS_DESTINATIONS", '{"archive": {"host": "pacs"}}'),
        ("PACS_DEFAULT", "archive"),
        ("TLS_KEY", "key.pem"),
        ("REDIS_URL", "http://:hunter2@localhost"),
        ("REDIS_URL", "redis://:hunter2/x@localhost"),
    ],
)
def test_a_bad_setting_is_named_without_its_secret(monkeypatch, name, value):
    monkeypatch.setenv(f"GFMARTINI_{name}", value)
    with pytest.raises(InputError, match=f"GFMARTINI_{name}") as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)


def test_an_unknown_parameter_of_the_redis_url_is_refused_before_connecting(tmp_path):
    with pytest.raises(InputError, match="query parameter"):
        connect(f"unix://{tmp_path}/none.sock?colour=red", 1)


def test_the_manual_lists_exactly_the_settings():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    listed = re.findall(r"^\| `([A-Z_]+)` \|", manual, re.MULTILINE)
    assert sorted(listed) == sorted(name.upper() for name in Settings.model_fields)


def test_a_log_line_stays_one_line_and_leaves_out_an_exceptions_text():
    try:
        raise ValueError("Zyxwv^Quentin")
    except ValueError as error:
        fields = {"msg": "two\nlines \x1b[2J", "job": "abc", "exc_info": (ValueError, error, None)}
    line = JsonFormatter().format(logging.makeLogRecord(fields))
    assert line.isprintable() and "Zyxwv" not in line
    assert (json.loads(line)["job"], json.loads(line)["exception"]) == ("abc", "ValueError")
