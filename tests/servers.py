"""An S3 and a web server on loopback, which count what they send and can be told to misbehave."""

import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.utils import send_file
from werkzeug.wrappers import Request, Response

ON_S3 = [pytest.mark.s3, pytest.mark.lengthy]  # for a case that asks for the server by name


class Silent(WSGIRequestHandler):
    def log(self, *arguments):
        pass


class Server:
    """`rule` sees each request and a function that gives the usual answer. It may return another."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.sent, self.calls, self.rule = Counter(), Counter(), lambda request, usual: None

    def __call__(self, environ, start_response):
        request = Request(environ)
        response = self.rule(request, lambda: self.answer(request))
        response = self.answer(request) if response is None else response
        if request.method == "GET":
            self.sent[request.path] += response.content_length or 0
            self.calls[request.path] += 1
        return response(environ, start_response)

    @contextmanager
    def running(self):
        server = make_server("127.0.0.1", 0, self, threaded=True, request_handler=Silent)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        self.url = f"http://127.0.0.1:{server.server_port}"
        try:
            yield self
        finally:
            server.shutdown()


class S3Server(Server):
    def __init__(self):
        super().__init__()
        self.moto, self.lock = DomainDispatcherApplication(create_backend_app), threading.Lock()

    def answer(self, request):
        with self.lock:  # S3 decides a conditional write in one step, and moto does not
            return Response.from_app(self.moto, request.environ, buffered=True)


class WebServer(Server):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def answer(self, request):
        path = Path(self.folder, request.path.lstrip("/"))
        return send_file(path, request.environ) if path.is_file() else Response(status=404)


def s3_error(code, status):
    return Response(
        f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status, mimetype="text/xml"
    )


def put(bucket, source, key):
    """A file or a folder, under exactly that name."""
    for path in [Path(source)] if Path(source).is_file() else filter(Path.is_file, Path(source).rglob("*")):
        bucket.pipe_file(key + str(path).removeprefix(str(source)), path.read_bytes())


def objects(bucket, prefix):
    return {key.removeprefix(f"{prefix}/"): bucket.cat_file(key) for key in bucket.find(prefix)}
