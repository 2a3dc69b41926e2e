"""The listener on a real job store. Without Redis its jobs stay queued, which these tests use."""

import io
import json
import socket
import struct
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gfmartini.errors import InputError
from service.jobs import Jobs, JobsError
from service.mrd import MrdListener
from service.mrd.conversation import Conversation
from service.settings import Settings
from tests.support import mrd_client as mrd
from tests.support.mrd_client import CLOSE, ConfigFile, ConfigText, ismrmrd
from tests.support.scans import small_scan_file
from tests.support.service import eventually

NOISE_QUERY = ConfigText("<gadget><classname>NoiseSummaryGadget</classname></gadget>")


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """The header message, and the messages of all acquisitions."""
    header, acquisitions = mrd.scan_parts(small_scan_file(tmp_path_factory.mktemp("scan")))
    return header, mrd.encode(*acquisitions)


@contextmanager
def listening(folder, **overrides):
    chosen = Settings(data_dir=folder / "data", mrd_port=0, **overrides)
    with Jobs(chosen) as jobs, MrdListener(jobs, chosen) as listener:
        yield jobs, listener.port


@pytest.fixture
def listener(tmp_path):
    with listening(tmp_path) as both:
        yield both


def spooled(folder):
    return list(folder.rglob("scan"))


def first_text(port, *items):
    with mrd.connect(port) as connection:
        connection.sendall(mrd.encode(*items))
        return next(mrd.messages(connection))


@pytest.mark.parametrize(
    "config", [(), (ConfigFile("default.xml"),), (ConfigText("<configuration/>"),)]
)
def test_a_connection_becomes_a_job(listener, scan, config):
    jobs, port = listener
    text = first_text(port, *config, *scan, CLOSE)
    (job,) = jobs.page().jobs
    assert (job.source, job.scan.echoes) == ("mrd", 8)
    assert text == f"Job {job.id}: {job.assumptions.describe()}\n\0"


def test_the_extras_of_a_python_client_are_understood(tmp_path, scan):
    (protocols := tmp_path / "protocols.json").write_text('{"knee": {"t1_ms": 1234}}')
    header, data = scan
    with_nul = struct.pack("<HI", 3, len(header) - 5) + header[6:] + b"\0"
    text = json.dumps({"parameters": {"config": "knee", "refocusing_deg": "150"}}) + "\0"
    waveform = ismrmrd.Waveform.from_array(np.ones((2, 7), np.uint32))
    with listening(tmp_path, protocols_file=protocols) as (jobs, port):
        first_text(port, ConfigFile("other"), with_nul, text, waveform, data, np.ones(3), CLOSE)
        assumed = jobs.page().jobs[0].assumptions
    assert (assumed.t1_ms, assumed.pulses.refocusing_deg) == (1234, 150)


def test_an_unknown_config_is_warned_of(listener, scan):
    with mrd.connect(listener[1]) as connection:
        connection.sendall(mrd.encode(ConfigFile("knee"), *scan, CLOSE))
        replies = mrd.messages(connection)
        assert "default pulses" in next(replies)
        assert next(replies).startswith("WRN The config 'knee' is not a stored protocol")
        replies.close()


def test_a_query_is_answered(listener):
    name = b"gadgetron::version"
    with mrd.connect(listener[1]) as connection, connection.makefile("rb") as stream:
        connection.sendall(struct.pack("<H3Q", 6, 0, 77, len(name)) + name + CLOSE)
        kind, correlation_id, length = struct.unpack("<H2Q", stream.read(18))
        assert (kind, correlation_id) == (7, 77)
        assert stream.read(length).startswith(b"gfmartini ")
        assert stream.read() == CLOSE


def test_the_noise_dependency_gets_close_alone_even_with_a_full_queue(tmp_path, scan):
    with listening(tmp_path, max_queued_jobs=1) as (jobs, port):
        first_text(port, *scan, CLOSE)
        assert mrd.exchange(port, NOISE_QUERY, CLOSE).texts == []
        assert "queue is full" in mrd.exchange(port, scan[0]).errors[0]
        assert jobs.page().total == 1


def test_a_client_that_drops_after_close_keeps_its_job_and_frees_its_place(tmp_path, scan):
    with listening(tmp_path, max_mrd_connections=1) as (jobs, port):
        with mrd.connect(port) as connection:
            connection.sendall(mrd.encode(*scan, CLOSE))
        eventually(lambda: jobs.page().total == 1)
        eventually(lambda: not mrd.exchange(port, CLOSE).errors, 5)


def test_a_scan_without_close_makes_no_job(listener, scan, tmp_path):
    jobs, port = listener
    with mrd.connect(port) as connection:
        connection.sendall(mrd.encode(*scan))
        connection.shutdown(socket.SHUT_WR)
        assert "cut off" in mrd.read_answer(connection).errors[0]
    assert (jobs.page().total, spooled(tmp_path)) == (0, [])


def compressed(data, flag):
    return data[:4] + struct.pack("<Q", 1 << (flag - 1)) + data[12:342]


REFUSALS = {
    "cannot come at the start": lambda header, data: [data],
    "cannot come after the header": lambda header, data: [header, header],
    "cannot come among the data": lambda header, data: [header, data, ConfigFile("late")],
    "id 17735 is unknown": lambda header, data: [b"GET / HTTP/1.1\r\n\r\n"],
    "limit": lambda header, data: [struct.pack("<HI", 3, 2**32 - 1)],
    "XML header": lambda header, data: [struct.pack("<HI", 3, 5) + b"Dummy"],
    "ZFP": lambda header, data: [header, compressed(data, 53)],
    "NHLBI": lambda header, data: [header, compressed(data, 54)],
    "acquisitions": lambda header, data: [header, CLOSE],
    "t1_msec": lambda header, data: [ConfigText('{"t1_msec": 900}')],
}


@pytest.mark.parametrize("words", REFUSALS)
def test_an_error_comes_as_text_then_close(listener, scan, tmp_path, words):
    jobs, port = listener
    (error,) = mrd.exchange(port, *REFUSALS[words](*scan)).texts
    assert error.startswith("ERR ")
    assert words in error
    assert (jobs.page().total, spooled(tmp_path)) == (0, [])


def test_a_refused_client_can_finish_writing(tmp_path, scan):
    header, data = scan
    with listening(tmp_path, max_upload_bytes=100_000) as (_, port):
        answer = mrd.exchange(port, header, data * 300, CLOSE)  # far more than sockets buffer
    assert "limit of 100,000 bytes" in answer.errors[0]
    assert spooled(tmp_path) == []


def test_ignored_messages_count_towards_the_size(tmp_path):
    with listening(tmp_path, max_upload_bytes=1000) as (_, port):
        assert "limit of 1,000 bytes" in mrd.exchange(port, *["chatter"] * 100).errors[0]


@pytest.mark.parametrize("sent_bytes", [0, 5000])
def test_an_idle_connection_is_ended(tmp_path, scan, sent_bytes):
    with listening(tmp_path, mrd_idle_timeout_s=0.2) as (_, port):
        assert "idle for 0.2 s" in mrd.exchange(port, b"".join(scan)[:sent_bytes]).errors[0]
    assert spooled(tmp_path) == []


def test_open_connections_are_limited(tmp_path):
    with listening(tmp_path, max_mrd_connections=2) as (_, port):
        with mrd.connect(port), mrd.connect(port):
            assert "limit of 2 open" in mrd.exchange(port, CLOSE).errors[0]
        eventually(lambda: not mrd.exchange(port, CLOSE).errors, 5)


@pytest.mark.parametrize(("network", "refusals"), [("127.0.0.0/8", 0), ("192.0.2.0/24", 1)])
def test_the_allow_list_decides(tmp_path, network, refusals):
    with listening(tmp_path, mrd_allow=[network]) as (_, port):
        assert len(mrd.exchange(port, CLOSE).errors) == refusals


def test_without_an_allow_list_the_port_stays_on_loopback(tmp_path):
    with listening(tmp_path, host="192.0.2.1") as (_, port):  # binding that would fail
        assert mrd.exchange(port, CLOSE).errors == []


@pytest.mark.parametrize(("action", "words"), [("cancel", "cancelled"), ("delete", "no such job")])
def test_a_job_ended_from_outside_ends_its_connection(listener, scan, action, words):
    jobs, port = listener
    with mrd.connect(port) as connection:
        connection.sendall(mrd.encode(*scan, CLOSE))
        (job,) = eventually(lambda: jobs.page().jobs)
        getattr(jobs, action)(job.id)
        assert words in mrd.read_answer(connection).errors[0]


def test_stopping_tells_each_client_what_became_of_its_scan(tmp_path, scan):
    with ExitStack() as clients:
        with listening(tmp_path) as (jobs, port):
            waiting, sending = (clients.enter_context(mrd.connect(port)) for _ in range(2))
            waiting.sendall(mrd.encode(*scan, CLOSE))
            sending.sendall(scan[0])
            eventually(lambda: jobs.page().total == 1 and len(spooled(tmp_path)) == 2)
        assert "goes on after its restart" in mrd.read_answer(waiting).errors[0]
        assert "Send the scan again" in mrd.read_answer(sending).errors[0]
    assert len(spooled(tmp_path)) == 1


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    with Jobs(Settings(data_dir=folder)) as jobs:
        yield jobs, folder


def converse(store, stream):
    """Either makes a job or leaves nothing, and raises nothing but a refusal."""
    jobs, folder = store
    try:
        job = Conversation(jobs, 2**20, io.BytesIO(stream).read, lambda _: None).run()
    except (InputError, JobsError):
        job = None
    assert len(spooled(folder)) == jobs.page().total == (job is not None)
    if job:
        jobs.delete(job.id)
    return job


seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
json_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["parameters", "config", "options", "pulses", "width_ratio", "x"]),
            inner,
        )
    ),
)


@seeded
@given(data=st.data())
def test_any_order_of_messages_gives_a_job_or_a_refusal(store, scan, data):
    texts = json_values.map(json.dumps)
    pieces = st.sampled_from([*scan, CLOSE, ConfigFile("x")]) | st.binary(max_size=30)
    extras = st.lists(pieces | texts | texts.map(ConfigText), max_size=2)
    before, between, after = (data.draw(extras) for _ in range(3))
    converse(store, mrd.encode(*before, scan[0], *between, scan[1], *after, CLOSE))


@seeded
@given(changes=st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 255)), max_size=4))
def test_damaged_bytes_give_a_job_or_a_refusal(store, scan, changes):
    stream = bytearray(mrd.encode(*scan, CLOSE))
    for position, value in changes:
        stream[position] = value
    assert converse(store, bytes(stream)) or changes


@seeded
@given(data=st.data())
def test_a_stream_cut_anywhere_makes_no_job(store, scan, data):
    stream = mrd.encode(ConfigFile("default.xml"), *scan, CLOSE)
    assert converse(store, stream[: data.draw(st.integers(0, len(stream) - 1))]) is None
