"""A schema registry on loopback: the part of Confluent's REST interface that serialisers use."""

import json
import re
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.support.kafka import free_port

_NOT_FOUND = 404, {"error_code": 40403, "message": "Schema not found"}


class SchemaRegistry:
    """Keeps its schemas and its port across `stop` and `start`.

    `reads` lists the paths that were read. While `failure` is a status and a body, reads get that.
    With `authorization` set, they need that header. `certificate` is a PEM file with its key.
    """

    def __init__(self, certificate=None):
        self.port, self._certificate = free_port(), certificate
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"
        self.schemas, self.subjects, self.reads = [], {}, []
        self.failure = self.authorization = self._server = None
        self.compiles_protobuf = True

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_exception):
        self.stop()

    def start(self):
        self._server = server = ThreadingHTTPServer(("127.0.0.1", self.port), _Handler)
        server.registry = self
        if self._certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self._certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def avro(self, schema, subject="events"):
        """confluent-kafka's serialiser, as a function from a value to its bytes."""
        given = json.dumps(schema) if isinstance(schema, dict | str) else schema
        return _bound(AvroSerializer(self.client(), given), subject)

    def json_schema(self, schema, subject="events"):
        return _bound(JSONSerializer(json.dumps(schema), self.client()), subject)

    def protobuf(self, message_class, subject="events"):
        return _bound(ProtobufSerializer(message_class, self.client()), subject)

    def register(self, subject, entry):
        if entry not in self.schemas:
            self.schemas.append(entry)
        schema_id, versions = self.schemas.index(entry) + 1, self.subjects.setdefault(subject, [])
        if schema_id not in versions:
            versions.append(schema_id)
        return entry | {"id": schema_id, "subject": subject, "version": len(versions)}

    def read(self, path, authorization):
        self.reads.append(path)
        if self.failure:
            return self.failure
        if self.authorization not in (None, authorization):
            return 401, {"error_code": 401, "message": "Unauthorized"}
        url = urlsplit(path)
        if found := re.fullmatch(r"/schemas/ids/(\d+)", url.path):
            schema_id = int(found[1])
        elif found := re.fullmatch(r"/subjects/([^/]+)/versions/(\d+)", url.path):
            versions = dict(enumerate(self.subjects.get(unquote(found[1]), []), 1))
            schema_id = versions.get(int(found[2]), 0)
        else:
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        if not 0 < schema_id <= len(self.schemas):
            return _NOT_FOUND
        return 200, self._as_served(self.schemas[schema_id - 1], parse_qs(url.query))

    def _as_served(self, entry, query):
        """A registry leaves Avro's name out, and gives Protobuf as source text unless asked."""
        if entry.get("schemaType") == "AVRO":
            return {name: value for name, value in entry.items() if name != "schemaType"}
        compiled = self.compiles_protobuf and query.get("format") == ["serialized"]
        if entry.get("schemaType") == "PROTOBUF" and not compiled:
            return entry | {"schema": 'syntax = "proto3";\n'}
        return entry


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._answer(*self.server.registry.read(self.path, self.headers["Authorization"]))

    def do_POST(self):
        entry = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject = unquote(urlsplit(self.path).path.split("/")[2])
        self._answer(200, self.server.registry.register(subject, entry))

    def _answer(self, status, content):
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_arguments):
        pass


def _bound(serialiser, subject):
    return lambda value: serialiser(value, SerializationContext(subject, MessageField.VALUE))
