"""Calls to the REST interface of Ray's Jobs API.

Ray's own client will not do: it lets RAY_ADDRESS override the address that it is given, has no time-out,
and aborts the process over an unreadable token file.
"""

import hashlib
import http.client
import json
import os
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mshub_dist.problem.errors import InputError, MshubError


@dataclass(frozen=True)
class SubmitTuning:
    first_answer_seconds: float = 5.0  # for the first request, which checks the address
    answer_seconds: float = 120.0  # for any later request
    poll_seconds: float = 0.5  # between questions about a job
    patience_seconds: float = 120.0  # for a start, a stop, a transfer, or a lost connection to come back
    stop_seconds: int = 30  # for a stopped job to save its run; Ray's own 3 s may cut that short


SUBMIT = SubmitTuning()
WHERE_THE_TOKEN_IS = (
    "Run `ray get-auth-token` on the head, and put the token in RAY_AUTH_TOKEN, in the file that "
    "RAY_AUTH_TOKEN_PATH names, or in ~/.ray/auth_token."
)
WHICH_ADDRESS = (
    "The address is that of the head's dashboard, such as http://127.0.0.1:8265, "
    "which often needs a tunnel (`ray dashboard`, `kubectl port-forward` or `ssh -L`)."
)


class NoAnswer(MshubError):
    """The server could not be reached, which may pass."""


class NotFound(MshubError):
    """The server does not know the job or package."""


class JobServer:
    def __init__(self, address: str | None) -> None:
        self.url = _url(address)
        self._token = _token()
        local = urllib.parse.urlsplit(self.url).hostname in ("localhost", "127.0.0.1", "::1")
        # A proxy cannot reach a tunnel's end, and must not be shown the token.
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if local else None))

    def ray_version(self) -> str:
        """Also the quick first check of address and token."""
        try:
            answer = self._call("GET", "/api/version", seconds=SUBMIT.first_answer_seconds)
            return str(json.loads(answer)["ray_version"])
        except NoAnswer as error:
            raise InputError(f"{error} Is the cluster up? {WHICH_ADDRESS}") from None
        except InputError:
            raise
        except (MshubError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.url} answers, but is no Ray job server. {WHICH_ADDRESS}") from None

    def ask(self, method: str, path: str, body: Any = None) -> Any:
        answer = self._call(method, path, None if body is None else json.dumps(body).encode())
        try:
            return json.loads(answer)
        except ValueError:
            raise MshubError(f"{self.url} gave an answer to {path} that is not JSON") from None

    def upload(self, archive: bytes) -> str:
        """Stores a zip archive on the cluster, unless it is there already, and gives its URI."""
        name = f"_ray_pkg_{hashlib.sha256(archive).hexdigest()[:32]}.zip"
        try:
            self._call("GET", f"/api/packages/gcs/{name}")  # this also keeps it from being collected
        except NotFound:
            self._call("PUT", f"/api/packages/gcs/{name}", archive)
        return f"gcs://{name}"

    def _call(
        self, method: str, path: str, body: bytes | None = None, seconds: float = SUBMIT.answer_seconds
    ) -> bytes:
        kind = "application/zip" if method == "PUT" else "application/json"
        request = urllib.request.Request(self.url + path, body, {"Content-Type": kind}, method=method)
        if self._token:
            # The Kubernetes API server's proxy keeps the first header for itself.
            for header in ("Authorization", "X-Ray-Authorization"):
                request.add_unredirected_header(header, f"Bearer {self._token}")
        try:
            with self._opener.open(request, timeout=seconds) as response:
                return bytes(response.read())
        except urllib.error.HTTPError as error:
            raise self._refusal(error) from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, http.client.BadStatusLine):
                cause = "it does not speak HTTP"
            raise NoAnswer(
                f"No Ray job server answers at {self.url} ({getattr(cause, 'strerror', None) or cause})."
            ) from None

    def _refusal(self, error: urllib.error.HTTPError) -> MshubError:
        if error.code == 401 and self._token:
            return InputError(
                f"The cluster at {self.url} takes no token: it runs without authentication, or a proxy "
                "drops the header. Start the cluster with a token."
            )
        if error.code == 401:
            return InputError(
                f"The cluster at {self.url} needs a token, and none was given. {WHERE_THE_TOKEN_IS}"
            )
        if error.code == 403:
            return InputError(f"The cluster at {self.url} refused the token. {WHERE_THE_TOKEN_IS}")
        last_line = error.read().decode(errors="replace").strip().rpartition("\n")[2][:300]
        kind = {404: NotFound, 502: NoAnswer, 503: NoAnswer, 504: NoAnswer}.get(error.code, MshubError)
        return kind(f"The job server at {self.url} answered {error.code}: {last_line or error.reason}.")


def _url(address: str | None) -> str:
    address = address or os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS")
    if not address:
        raise InputError(
            f"No cluster is named: give --address or set RAY_API_SERVER_ADDRESS. {WHICH_ADDRESS}"
        )
    url = address if "://" in address else f"http://{address}"
    try:
        parts = urllib.parse.urlsplit(url)
        has_port_or_scheme = bool(parts.port) or "://" in address
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and has_port_or_scheme
    except ValueError:
        usable = False
    if "@" in address:
        raise InputError(f"The address must hold no user name or password. {WHERE_THE_TOKEN_IS}")
    if not usable or not url.isascii():
        raise InputError(f"{address!r} is no address of a job server. {WHICH_ADDRESS}")
    return url.rstrip("/")


def _token() -> str:
    """From the places that Ray reads, in its order."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return ""
    source = "RAY_AUTH_TOKEN"
    token = os.environ.get(source, "").strip()
    if not token:
        named = os.environ.get("RAY_AUTH_TOKEN_PATH")
        source = named or os.path.expanduser("~/.ray/auth_token")
        try:
            token = Path(source).read_text("utf-8-sig", errors="replace").strip()
        except OSError as error:
            if named or not isinstance(error, FileNotFoundError):
                raise InputError(f"{source}: cannot read the token: {error.strerror}") from None
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{source}: a token is one line of plain characters. {WHERE_THE_TOKEN_IS}")
    return token
