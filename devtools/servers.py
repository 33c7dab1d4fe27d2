"""`serve` as a process, and a plain HTTP client for it."""

import json
from http.client import HTTPConnection
from typing import Any, NamedTuple

from devtools.pipeline import COMMAND, Process
from devtools.ports import free_port


class Answer(NamedTuple):
    status: int
    content: Any
    headers: Any


class Server(Process):
    def __init__(self, folder, *arguments, **options):
        port = free_port()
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
            json.loads(content) if "json" in response.headers["content-type"] else content,
            response.headers,
        )


def serving(pipeline, **options):
    flags = (
        "--bootstrap-servers",
        pipeline.address,
        "--app-id",
        pipeline.app_id,
        "--state-dir",
        pipeline.folder / "state-serve",
    )
    return Server(pipeline.folder, pipeline.spec, *flags, **options)
