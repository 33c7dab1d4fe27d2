"""`serve` as a process, and a plain HTTP client for it."""

import json
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from devtools.pipeline import COMMAND, Process
from devtools.ports import free_port


class Answer(NamedTuple):
    status: int
    content: Any
    headers: Any


class Server(Process):
    def __init__(self, folder, *arguments, port=None, **options):
        port = port or free_port()
        super().__init__([*COMMAND, "serve", *arguments, "--port", port], folder / f"serve-{port}.log", port, **options)
        self.url = f"http://127.0.0.1:{port}/"
        self.headers = {}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        print(self.log[-3000:])
        self.kill()

    def ask(self, path, method="GET", body=None, **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(
                method, path, data, self.headers | {name.replace("_", "-"): each for name, each in headers.items()}
            )
            response = connection.getresponse()
            content = response.read()
        finally:
            connection.close()
        return Answer(
            response.status,
            json.loads(content) if "json" in response.headers.get("content-type", "") else content,
            response.headers,
        )


def serving(pipeline, *more, **options):
    flags = (
        "--bootstrap-servers",
        pipeline.address,
        "--app-id",
        pipeline.app_id,
        "--state-dir",
        pipeline.folder / "state-serve",
    )
    return Server(pipeline.folder, pipeline.spec, *flags, *more, **options)


@contextmanager
def sign_in_proxy(server, header, user):
    """A proxy in front of a server that names one user in a header, in place of any that was sent. Yields its URL."""

    class Forward(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            headers = {name: value for name, value in self.headers.items() if name.lower() != header.lower()}
            with closing(HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
                connection.request(self.command, self.path, body, headers | {header: user.encode()})
                response = connection.getresponse()
                self.send_response_only(response.status)
                for name, value in response.getheaders():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(response.read())

        do_GET = do_PUT = do_POST = do_DELETE = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Forward) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}/"
        proxy.shutdown()
