import json
import logging
import re
from pathlib import Path
from urllib.parse import quote

import pytest
from celery import Celery
from hypothesis import given, settings
from hypothesis import strategies as st
from kombu.utils.url import url_to_parts

from gfmartini.errors import InputError
from service.settings import Settings, load_settings, warn_of_misspelt_variables, with_client_token
from workers.config import celery_config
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
        ("REDIS_URL", "sentinel://:hunter2@localhost"),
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


@pytest.mark.parametrize(("tokens", "wanted"), [("", "of-the-client"), ("own", "own")])
def test_the_clients_token_is_asked_for_when_there_is_no_other(monkeypatch, caplog, tokens, wanted):
    monkeypatch.setenv("GFMARTINI_TOKEN", "of-the-client")
    (token,) = with_client_token(load_settings(tokens=tokens)).tokens
    assert token.get_secret_value() == wanted
    assert ("GFMARTINI_TOKENS" in caplog.text) == (not tokens) and wanted not in caplog.text


def test_a_misspelt_variable_is_named(monkeypatch, caplog):
    for name in ("ALLOWED_HOST", "URL", "PORT"):
        monkeypatch.setenv(f"GFMARTINI_{name}", "1")
    warn_of_misspelt_variables()
    assert caplog.messages == [
        "GFMARTINI_ALLOWED_HOST is not a setting. Did you mean GFMARTINI_ALLOWED_HOSTS?"
    ]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.text(st.characters(codec="utf-8"), min_size=1),
    st.sampled_from(
        [
            "redis://me:{}@127.0.0.1:1/3",
            "rediss://me:{}@[::1]:1?db=3&ssl_cert_reqs=none",
            "unix://me:{}@/no/such%20%23folder/redis.sock?db=3",
            "redis://127.0.0.1:1/3?username=me&password={}",
            "sentinel://me:{}@127.0.0.1:1;sentinel://127.0.0.1:2/3?master_name=t2",
        ]
    ),
)
def test_celery_reads_the_login_as_redis_py_does(password, template):
    url = template.format(quote(password, safe=""))
    with Celery(set_as_current=False) as app, connect(url, 1) as client:
        app.conf.update(celery_config(url, 60))
        broker, ours = app.connection_for_write(), client.connection_pool.connection_kwargs
    if socket := "path" in ours:
        parts = url_to_parts(broker.hostname)
        found = parts.username, parts.password, parts.query["virtual_host"]
        assert f"/{parts.path}" == ours["path"]
    assert (found if socket else (broker.userid, broker.password, broker.virtual_host)) == (
        ours["username"],
        password,
        str(ours["db"]),
    )
