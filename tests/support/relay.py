"""An HTTP relay on loopback that spoils chosen requests on their way to a real service."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

LOSE_REPLY = "lose the reply"
CUT_REPLY = "cut the reply short"


class _Handler(BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.path, self.headers, body))
        faults = self.server.faults.get(self.path.rpartition("/")[2], [])
        fault = faults.pop(0) if faults else None
        reply = fault if isinstance(fault, httpx.Response) else self._forward(body)
        if fault == LOSE_REPLY:
            return
        self.send_response(reply.status_code)
        for name in {"content-type", "retry-after"} & set(reply.headers):
            self.send_header(name, reply.headers[name])
        self.send_header("Content-Length", str(len(reply.content)))
        self.end_headers()
        self.wfile.write(reply.content[:10] if fault == CUT_REPLY else reply.content)

    do_GET = do_POST = do_DELETE = relay  # noqa: N815

    def _forward(self, body):
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        return self.server.service.request(self.command, self.path, headers=headers, content=body)

    def log_message(self, *_):
        pass


@contextmanager
def relay(url, **faults):
    """Faults are lists by a route's last word, used up in turn; a Response replaces the answer.

    Yields a server with `.url`, and `.requests` as (path, headers, body).
    """
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server,
        httpx.Client(base_url=url, trust_env=False, timeout=60) as server.service,
    ):
        server.faults, server.requests = faults, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


def count_jobs(service, protocol_name):
    reply = httpx.get(f"{service.url}/v1/jobs", params={"search": protocol_name}, trust_env=False)
    return reply.json()["total"]
