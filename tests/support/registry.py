"""A schema registry on loopback: the part of Confluent's REST interface that serialisers use."""

import json
import re
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import UUID

import numpy as np
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from shiftwatch_agents.engine.columns.operations import cut, first_bytes
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats.decoder import FRAME_SIZE, Decoder, Undecodable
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
        self.compiles_protobuf = self.compiles_by_subject = True
        self.needed_headers, self.insists_on_subject = {}, False
        self.contexts = {}  # by name, such as ":.staging:": another registry, which need not run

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
        return entry | {
            "id": schema_id,
            "subject": subject,
            "version": len(versions),
            "guid": str(UUID(int=schema_id)),
        }

    def read(self, path, headers):
        self.reads.append(path)
        if self.failure:
            return self.failure
        needed = {"Authorization": self.authorization, **self.needed_headers}
        if any(value not in (None, headers[name]) for name, value in needed.items()):
            return 401, {"error_code": 401, "message": "Unauthorized"}
        url = urlsplit(path)
        query = parse_qs(url.query)
        if found := re.fullmatch(r"/schemas/(ids|guids)/([^/]+)(/versions)?", url.path):
            schema_id = int(found[2]) if found[1] == "ids" else UUID(found[2]).int
            context, home = self._home(query.get("subject", [""])[0], schema_id)
            if found[3] and home:
                names = (name for name, ids in home.subjects.items() if schema_id in ids)
                return 200, [{"subject": context + name, "version": 1} for name in names]
        elif found := re.fullmatch(r"/subjects/(%3A\.\w+%3A)?([^/]+)/versions/(\d+)", url.path):
            home = self.contexts.get(unquote(found[1] or ""), self)
            versions = dict(enumerate(home.subjects.get(unquote(found[2]), []), 1))
            schema_id, query = (
                versions.get(int(found[3]), 0),
                query if self.compiles_by_subject else {},
            )
        else:
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        if not home or not 0 < schema_id <= len(home.schemas):
            return _NOT_FOUND
        return 200, self._as_served(home.schemas[schema_id - 1], query) | {"id": schema_id}

    def _home(self, subject, schema_id):
        """The context in which the subject has that id, or else the one that it names."""
        named = next((name for name in self.contexts if subject.startswith(name)), "")
        subject, everywhere = subject.removeprefix(named), {"": self, **self.contexts}
        for name in [named] if named else everywhere:
            if schema_id in everywhere[name].subjects.get(subject, ()):
                return name, everywhere[name]
        return named, None if subject and self.insists_on_subject else everywhere[named]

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
        self._answer(*self.server.registry.read(self.path, self.headers))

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


class WholeDecoder(Decoder):
    def to_json(self, payloads, subject=""):
        """Each payload, whole. One that does not begin with a zero byte is returned as it is."""
        given, results = StringColumn.of(payloads), list(payloads)
        rows = np.flatnonzero(first_bytes(given) == 0)
        texts, faults = self.decode(*cut(given.take(rows), FRAME_SIZE), None, subject)
        for at, (row, text) in enumerate(zip(rows.tolist(), texts.to_bytes(), strict=True)):
            results[row] = Undecodable(faults[at]) if at in faults else text
        return results
