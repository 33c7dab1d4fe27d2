"""A small server for the part of Schema Registry's REST API that clients use; Confluent's is not on Maven Central."""

import base64
import json
import ssl
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit


class SchemaRegistry(ThreadingHTTPServer):
    def __init__(self, credentials=None, certificate=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.schemas, self.subjects, self.outage, self.credentials = [], {}, None, credentials
        self.has_guids, self.soft_deleted, self.in_other_context = True, set(), set()
        self.is_compatible = True
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    def described(self, number, subject=None):
        found = self.schemas[number - 1] | {"id": number, "guid": str(uuid.UUID(int=number))}
        return found | ({"subject": subject, "version": self.subjects[subject].index(number) + 1} if subject else {})

    def answer(self, path, query, body):
        match path:
            case ["schemas", "guids", _] if not self.has_guids:
                return 404
            case ["schemas", "ids", name] if int(name) in self.in_other_context:
                is_found = int(name) in self.subjects.get(query.get("subject"), ())
                return self.described(int(name)) if is_found else 40403
            case ["subjects", subject, *_] if subject in self.soft_deleted and query.get("deleted") != "true":
                return 40401
            case ["schemas", ("ids" | "guids") as kind, name]:
                number = int(name) if kind == "ids" else uuid.UUID(name).int
                return self.described(number) if 0 < number <= len(self.schemas) else 40403
            case ["subjects", subject, "versions"] if body:
                self.schemas += [body] * (body not in self.schemas)
                number, versions = self.schemas.index(body) + 1, self.subjects.setdefault(subject, [])
                versions += [number] * (number not in versions)
                return self.described(number, subject)
            case ["compatibility", "subjects", subject, *_]:
                return {"is_compatible": self.is_compatible} if subject in self.subjects else 40401
            case ["subjects", subject, *_] if subject not in self.subjects:
                return 40401
            case ["subjects", subject]:
                known = body in self.schemas and self.schemas.index(body) + 1 in self.subjects[subject]
                return self.described(self.schemas.index(body) + 1, subject) if known else 40403
            case ["subjects", subject, "versions", version]:
                return self.described(self.subjects[subject][-1 if version == "latest" else int(version) - 1], subject)
        return 404


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, length = self.server, int(self.headers.get("Content-Length", 0))
        sent = json.loads(self.rfile.read(length)) if length else None
        body = sent and {"schema": sent["schema"], "references": sent.get("references") or []}
        if body and sent.get("schemaType", "AVRO") != "AVRO":
            body["schemaType"] = sent["schemaType"]
        if registry.outage == "hang up":
            return
        expected = registry.credentials and f"Basic {base64.b64encode(registry.credentials.encode()).decode()}"
        if registry.outage or (expected and self.headers.get("Authorization") != expected):
            answer = registry.outage or 40101
        else:
            url = urlsplit(self.path)
            answer = registry.answer(
                [unquote(part) for part in url.path.split("/")[1:]], dict(parse_qsl(url.query)), body
            )
            if (
                isinstance(answer, dict)
                and answer.get("schemaType") == "PROTOBUF"
                and "format=serialized" not in url.query
            ):
                answer |= {"schema": 'syntax = "proto3"; // the text of the file, unless asked for its descriptor'}
        failed = isinstance(answer, int)
        content = json.dumps({"error_code": answer, "message": "refused"} if failed else answer).encode()
        self.send_response(int(str(answer)[:3]) if failed else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
