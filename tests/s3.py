"""An S3 server on loopback, whose requests a test can watch, hold up and fail."""

import io
import logging
import os
import re
import socket
import threading
from typing import NamedTuple
from urllib.parse import unquote

from moto.server import create_backend_app
from werkzeug.serving import make_server

from bigsar.storage import locate

SECRET = "dummy-secret-1f7c"


class Request(NamedTuple):
    who: str  # the access key
    method: str
    path: str


class Server:
    """`rule` sees each request first. It may block, and may return an HTTP status to answer with,
    or "lost" to have the request carried out and its answer dropped."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        self.rule, self.requests = None, []
        self._moto, self._lock = create_backend_app("s3"), threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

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
        assert self._moto.test_client().put(f"/{name}", base_url=self.url).status_code == 200

    def upload(self, folder):
        """Copies a folder's files into the test's bucket, and gives the URL of the copy."""
        for file in folder.iterdir():
            locate(f"{self.bucket}/in/{file.name}").write(file.read_bytes())
        return f"{self.bucket}/in"

    def _serve(self, environ, respond):
        key = re.search(r"Credential=([^/]+)", environ.get("HTTP_AUTHORIZATION", ""))
        request = Request(key[1] if key else "", environ["REQUEST_METHOD"], environ["PATH_INFO"])
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        environ["wsgi.input"] = io.BytesIO(body)
        self.requests.append(request)
        fault = self.rule and self.rule(request)
        if isinstance(fault, int):
            respond(f"{fault} Fault", [])
            return [f"<Error><Code>Fault{fault}</Code><Key>{SECRET}</Key></Error>".encode()]
        if environ.get("HTTP_AUTHORIZATION", "").startswith("Bearer"):
            respond = _as_google(environ, respond)
        with self._lock:  # moto's conditional writes are not atomic.
            answer = self._moto(environ, respond)
            body = b"".join(answer)
        if fault == "lost":
            environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return [body]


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
