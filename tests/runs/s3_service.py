"""moto on 127.0.0.1, behind a gate that counts requests, enforces a policy and can be out of service."""

import logging
import threading
from contextlib import contextmanager

import boto3
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

SECRET = "a-secret-that-must-not-leak"


class Gate:
    def __init__(self):
        self.requests = []  # (method, path) of those that were let through
        self.refused = 0
        self.down = lambda request: False
        self.only_prefix = None
        self._moto = DomainDispatcherApplication(create_backend_app)

    def __call__(self, environ, start_response):
        return self._answer(Request(environ))(environ, start_response)

    def _answer(self, request):
        if self.down(request):
            return self._error(request, 503, "SlowDown")
        if self.only_prefix and not self._allowed(request):
            return self._error(request, 403, "AccessDenied")
        self.requests.append((request.method, request.path))
        answer = Response.from_app(self._moto, request.environ, buffered=True)
        if self.only_prefix and answer.status_code == 404 and request.path.count("/") > 1:
            return self._error(request, 403, "AccessDenied")  # S3 hides absence from who may not list it all
        return answer

    def _allowed(self, request):
        key = request.path[1:].partition("/")[2]
        if "delete" in request.args:  # several keys, which are named in the body
            return True
        return (key or request.args.get("prefix", "")).startswith(self.only_prefix)

    def _error(self, request, status, code):
        self.refused += 1
        request.get_data()
        return Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)


@contextmanager
def s3_service():
    """Gives the gate, and the bucket `plans`. The environment points at them meanwhile."""
    gate = Gate()
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, gate, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN", "AWS_REGION"):
            patch.delenv(name, raising=False)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.port}")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_ACCESS_KEY_ID", "a-key")
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.setenv("no_proxy", "127.0.0.1")
        try:
            yield gate, boto3.resource("s3").create_bucket(Bucket="plans")
        finally:
            server.shutdown()
