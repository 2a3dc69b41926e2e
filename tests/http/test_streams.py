import io
import json

import ismrmrd
from ismrmrd.serialization import ProtocolDeserializer

from tests.support.api import SLOW_OPTIONS, connect, idle_service, submit
from tests.support.scans import small_scan_file

CLOSE = b"\x04\x00"


def events(reply):
    return (json.loads(line[6:]) for line in reply.iter_lines() if line.startswith("data: "))


def messages(content):
    assert content.endswith(CLOSE)
    return list(ProtocolDeserializer(io.BytesIO(content)).deserialize())


def slices_in(items):
    return {item.slice for item in items if isinstance(item, ismrmrd.Image)}


def test_events_count_columns_up_and_end_with_the_job(api, tmp_path):
    job = submit(api, small_scan_file(tmp_path, slices=2), options=SLOW_OPTIONS)
    with api.stream("GET", f"{job}/events") as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        seen = list(events(reply))
    done = [event["columns_done"] for event in seen]
    assert done == sorted(done)
    assert any(0 < count < 64 for count in done)
    assert (seen[-1]["state"], done[-1], seen[-1]["columns_total"]) == ("succeeded", 64, 64)


def test_a_finished_job_streams_every_slice(api, finished):
    assert slices_in(messages(api.get(f"{finished}/images").content)) == {0, 1}


def test_slices_arrive_while_the_job_runs_and_a_cancel_ends_as_text(api, tmp_path):
    job = submit(api, small_scan_file(tmp_path, slices=40), options=SLOW_OPTIONS)
    with api.stream("GET", f"{job}/images") as reply:
        chunks = reply.iter_bytes()
        first = next(chunks)
        assert api.post(f"{job}/cancel").status_code == 200
        items = messages(first + b"".join(chunks))
    assert 0 < len(slices_in(items)) < 40
    assert items[-1].startswith("ERR")
    assert "cancelled" in items[-1]


def test_streams_end_when_their_job_is_deleted_or_the_service_stops(tmp_path, scan):
    with idle_service(tmp_path) as idle, connect(idle) as api:
        for end in (api.delete, lambda _: idle.jobs.close()):
            job = submit(api, scan)
            with (
                api.stream("GET", f"{job}/events") as progress,
                api.stream("GET", f"{job}/images") as images,
            ):
                following = events(progress)
                assert next(following)["state"] == "queued"
                end(job)
                assert all(event["state"] == "queued" for event in following)
                assert messages(images.read())[-1].startswith("ERR")
