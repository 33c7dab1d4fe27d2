"""`/metrics`, `/healthz` and `/readyz`. They serve no record data."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder

from parker_stream.errors import StopError
from parker_stream.stream.lifecycle import Lifecycle
from parker_stream.stream.monitoring.metrics import Metrics


class Endpoints(ThreadingHTTPServer):
    """The HTTP server for metrics and health checks. It serves from a background thread until it is closed."""

    def __init__(self, host: str, port: int, metrics: Metrics, lifecycle: Lifecycle) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(metrics)
        ProcessCollector(registry=self.registry)
        self.lifecycle = lifecycle
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise StopError(
                f"cannot serve metrics on {host} port {port}: {error.strerror}. "
                "Choose another with --metrics-port, or 0 for any free one."
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.2,), name="endpoints", daemon=True).start()

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own looks the host's name up, which can stall

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Ignore the error, as a client that hangs up is not worth a traceback."""

    def close(self) -> None:
        self.shutdown()
        self.server_close()


def port_is_free(host: str, port: int) -> bool:
    try:
        socket.create_server((host, port)).close()
    except OSError:
        return False
    return True


class _Handler(BaseHTTPRequestHandler):
    server: Endpoints
    timeout = 10

    def do_GET(self) -> None:
        path, lifecycle = self.path.partition("?")[0], self.server.lifecycle
        checks = {"/healthz": lifecycle.healthy, "/readyz": lifecycle.healthy and lifecycle.ready}
        if path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._answer(200, encode(self.server.registry), content_type)
        elif path in checks:
            self._answer(*((200, b"ok\n") if checks[path] else (503, b"unavailable\n")))
        else:
            self._answer(404, b"try /metrics, /healthz or /readyz\n")

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, as scrapes and probes would flood the daemon's own log."""

    def _answer(self, status: int, body: bytes, content_type: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
