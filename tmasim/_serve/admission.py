"""Who may use the server. Any page in the browser can send requests to loopback, so each one is checked."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from secrets import compare_digest

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
REPORT_HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts allow-downloads; default-src 'none'; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'"
}
"""A report may have come with someone else's run folder, so its scripts cannot reach the server."""


@dataclass(frozen=True)
class Admission:
    """The token stands in each address. As a cookie, it would go to every port of this machine."""

    token: str
    port: int

    async def __call__(self, request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        refusal = self._refusal(request)
        response = PlainTextResponse(f"Refused: {refusal}.", 403) if refusal else await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _refusal(self, request: Request) -> str:
        host, port = request.headers.get("host"), "" if self.port == 80 else f":{self.port}"
        if host not in (f"127.0.0.1{port}", f"localhost{port}"):
            return "this request is for another host"
        if request.headers.get("origin") not in (None, f"http://{host}"):
            return "this request comes from another site"
        if not compare_digest(request.query_params.get("token", "").encode(), self.token.encode()):
            return "open the whole address that `tmasim serve` printed; its token is new at each start"
        return ""
