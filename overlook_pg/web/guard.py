"""What a request must show before any route sees it, and the headers on every response."""

import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from overlook_core.limits import POLICY_BYTES

BODY_BYTES = 4 * POLICY_BYTES  # a policy grows when it is quoted inside JSON

# Any port, so that an SSH tunnel works. A name that merely resolves to loopback may be another site's.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


class Guard:
    """With a token, only the files under /static/ are served without it."""

    def __init__(self, app: ASGIApp, token: str | None = None) -> None:
        self._app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_static = scope["path"].startswith("/static/")

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS | {"cache-control": "no-cache" if is_static else "no-store"})
            await send(message)

        refusal = self._refusal(Request(scope), is_static)
        await (PlainTextResponse(*refusal) if refusal else self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request, is_static: bool) -> tuple[str, int] | None:
        headers = request.headers
        host = headers.get("host", "")
        if not _LOOPBACK_HOST.fullmatch(host):
            return "This page answers only at 127.0.0.1 or localhost.", 403
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "This page answers no other site.", 403
        if self._token and not is_static and not self._shows(request, self._token):
            return "Open the whole address that `overlook curate` printed, with its token.", 403
        if "transfer-encoding" in headers:
            return "A request must state its length.", 411
        if int(headers.get("content-length", 0)) > BODY_BYTES:
            return f"A request may be up to {BODY_BYTES:,} bytes.", 413
        if request.method == "POST" and not headers.get("content-type", "").startswith("application/json"):
            return "A request must be JSON.", 415
        return None

    @staticmethod
    def _shows(request: Request, token: str) -> bool:
        # No cookie: browsers send those to every port of a host.
        if request.scope["path"] == "/":
            given = request.query_params.get("token", "")
        else:
            given = request.headers.get("authorization", "").removeprefix("Bearer ")
        return secrets.compare_digest(given.encode(errors="replace"), token.encode())
