"""A folder served over HTTP on loopback. werkzeug answers ranges, and Python's own server ignores them."""

import logging
import threading
from contextlib import contextmanager
from functools import partial
from html import escape
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import quote

from werkzeug import Request, Response
from werkzeug.serving import make_server
from werkzeug.utils import redirect, send_file


@contextmanager
def _running(server):
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


@contextmanager
def served(folder, index=True):
    """Yields its `url`, the bytes of files `sent`, and a `rule` that may answer a request in its place."""
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    site = SimpleNamespace(sent=0, rule=lambda request: None)

    @Request.application
    def application(request):
        path = folder / request.path.lstrip("/")
        if answer := site.rule(request):
            return answer
        if path.is_file():
            answer = send_file(path, request.environ)
            site.sent += answer.content_length
            return answer
        if not (index and path.is_dir()):
            return Response(status=404)
        if not request.path.endswith("/"):
            return redirect(f"{quote(request.path)}/")
        names = ["../", "?C=N;O=D", *(quote(item.name) + "/" * item.is_dir() for item in path.iterdir())]
        return Response(
            "".join(f'<a href="{escape(name)}">a file</a>' for name in names), mimetype="text/html"
        )

    with _running(make_server("127.0.0.1", 0, application, threaded=True)) as site.url:
        yield site


def served_without_ranges(folder):
    quiet = type("Quiet", (SimpleHTTPRequestHandler,), {"log_message": lambda *_: None})
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(quiet, directory=folder))
    server.handle_error = lambda *_: None  # A client hangs up once it has its bytes.
    return _running(server)
