"""moto's S3 server on loopback, with a record of its requests, and errors on demand."""

import logging
import threading

from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

CODES = {403: "AccessDenied", 500: "InternalError", 503: "SlowDown"}


class FaultyS3:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"
        self.reset()
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def reset(self):
        self.requests, self.errors, self.message = [], 0, "Refused by the test"
        self.fault = lambda method, path: None
        """A status to answer with, or None to let the request through."""

    @property
    def variables(self):
        return {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def downloads(self, prefix):
        """The names of the objects under `s3://BUCKET/PREFIX` that were read, once each time."""
        start = prefix.removeprefix("s3:/") + "/"
        paths = (path for method, path in self.requests if method == "GET")
        return sorted(path.removeprefix(start) for path in paths if path.startswith(start))

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, environ, start_response):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        self.requests.append(request)
        if (status := self.fault(*request)) is None:
            return self._moto(environ, start_response)
        self.errors += 1
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        body = f"<Error><Code>{CODES[status]}</Code><Message>{self.message}</Message></Error>"
        start_response(f"{status} {CODES[status]}", [("Content-Length", str(len(body)))])
        return [b"" if request[0] == "HEAD" else body.encode()]
