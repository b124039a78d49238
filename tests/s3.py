"""An S3 server on loopback, whose requests a test can watch, hold up and fail.

moto answers them, or else the real server that BIGSAR_S3 names: seaweedfs or ceph.
"""

import http.client
import io
import logging
import os
import re
import socket
import threading
from contextlib import closing
from functools import cached_property
from typing import NamedTuple
from urllib.parse import unquote

import boto3
from moto.server import create_backend_app
from werkzeug.serving import make_server

from bigsar.storage import locate
from tests.services.s3 import SECRET, SERVICES


class Request(NamedTuple):
    who: str  # the access key
    method: str
    path: str
    query: str = ""


class Server:
    """`rule` sees each request first. It may block, and may return an HTTP status to answer with,
    or that and an error's code and any headers, or "lost" to have the request carried out and its answer
    dropped. `tamper` may then change its WSGI environment, or answer likewise."""

    def __init__(self, real=None):
        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        self.rule, self.tamper, self.requests = None, None, []
        self.real = SERVICES[real]() if real else None
        self._moto, self._lock = create_backend_app("s3"), threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        if self.real:
            self.real.close()

    def environment(self, who):
        return {
            "AWS_ACCESS_KEY_ID": who,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": self.url,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }

    def create_bucket(self, name):
        self.client.create_bucket(Bucket=name)

    @cached_property
    def client(self):
        """Another library's view of the server."""
        return boto3.Session("client", SECRET, region_name="us-east-1").client("s3", endpoint_url=self.url)

    def upload(self, folder):
        """Copies a folder's files into the test's bucket, and gives the URL of the copy."""
        for file in folder.iterdir():
            locate(f"{self.bucket}/in/{file.name}").write(file.read_bytes())
        return f"{self.bucket}/in"

    def _serve(self, environ, respond):
        key = re.search(r"Credential=([^/]+)", environ.get("HTTP_AUTHORIZATION", ""))
        request = Request(
            key[1] if key else "", environ["REQUEST_METHOD"], environ["PATH_INFO"], environ["QUERY_STRING"]
        )
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        environ["wsgi.input"] = io.BytesIO(body)
        self.requests.append(request)
        if len(body) < int(environ.get("CONTENT_LENGTH") or 0):
            fault = 400, "IncompleteBody"
        else:
            fault = (self.rule and self.rule(request)) or (self.tamper and self.tamper(environ))
        if isinstance(fault, int | tuple):
            status, code, *headers = fault if isinstance(fault, tuple) else (fault, f"Fault{fault}")
            respond(f"{status} Fault", headers)
            return [f"<Error><Code>{code}</Code><Key>{SECRET}</Key></Error>".encode()]
        if environ.get("HTTP_AUTHORIZATION", "").startswith("Bearer"):
            respond = _as_google(environ, respond)
        if self.real:
            body = _passed_on(self.real.port, environ, body, respond)
        else:
            with self._lock:  # moto's conditional writes are not atomic.
                body = b"".join(self._moto(environ, respond))
        if fault == "lost":
            environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return [body]


def _passed_on(port, environ, body, respond):
    """Make the same request, with its signature, of the real server."""
    own = {name: value for name, value in environ.items() if name.startswith(("HTTP_", "CONTENT_"))}
    headers = {name.removeprefix("HTTP_").replace("_", "-"): value for name, value in own.items()}
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(environ["REQUEST_METHOD"], environ["RAW_URI"], body or None, headers)
        answer = connection.getresponse()
        hop = ("connection", "transfer-encoding", "date", "server")
        respond(
            f"{answer.status} {answer.reason}", [h for h in answer.getheaders() if h[0].lower() not in hop]
        )
        return answer.read()


def _as_google(environ, respond):
    """Google's XML interface is S3's with other names for a few headers. Its generation is the ETag here."""
    environ["HTTP_AUTHORIZATION"] = "AWS4-HMAC-SHA256 Credential=google/20000101/us-east-1/s3/aws4_request"
    if source := environ.pop("HTTP_X_GOOG_COPY_SOURCE", None):
        environ["HTTP_X_AMZ_COPY_SOURCE"] = unquote(source)
    if generation := environ.pop("HTTP_X_GOOG_IF_GENERATION_MATCH", None):
        environ.update({"HTTP_IF_NONE_MATCH": "*"} if generation == "0" else {"HTTP_IF_MATCH": generation})

    def with_generation(status, headers):
        tags = [("x-goog-generation", value) for name, value in headers if name.lower() == "etag"]
        return respond(status, headers + tags)

    return with_generation
