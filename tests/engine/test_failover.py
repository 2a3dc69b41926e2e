"""A failover behind one address, which leaves the open connections on the demoted server."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

from tests.support.engine import Api, Cues
from tests.support.service import RedisServer, Service, eventually


class _Forwarder(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.to)) as far:
            other_end = {far: self.request, self.request: far}
            while True:
                for end in select.select(list(other_end), [], [])[0]:
                    if not (data := end.recv(2**16)):
                        return
                    other_end[end].sendall(data)


@contextmanager
def shared_address(port):
    """New connections go to the port `.to`."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Forwarder) as server:
        server.to, server.daemon_threads = port, True
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def test_a_replica_is_named_and_all_follow_to_the_new_master(exam, tmp_path):
    cues = Cues(tmp_path)
    with (
        RedisServer(tmp_path / "old") as old,
        RedisServer(tmp_path / "new") as new,
        shared_address(old.port) as address,
        Service(
            tmp_path, redis_url=f"redis://127.0.0.1:{address.server_address[1]}", env=cues.env
        ) as service,
    ):
        api, pool = Api(service), service.workers()
        with cues.mid_run(api, exam.path) as job_id:
            old.client.replicaof("127.0.0.1", new.port)
            eventually(lambda: "read-only replica" in api.request("GET", "/readyz").text)
            address.to = new.port
        assert api.files(job_id, timeout_s=30) == exam.files
        api.await_workers(2)
        assert service.workers() == pool
