"""Where the server listens, and whom it answers."""

import errno
import hmac
import re
import socket
from urllib.parse import quote, urlsplit

from aiohttp import web

from .. import InputError
from ..transports.parameters import check_text
from ..transports.stream.sockets import is_loopback

DEFAULT_PORT = 8750
_SHORTEST_TOKEN = 16


class Door:
    """A listening socket and the rules for requests that come through it."""

    def __init__(
        self, host: str = "127.0.0.1", port: int | None = None, token: str | None = None, allow_host: str | None = None
    ) -> None:
        if token is None and not is_loopback(host):
            raise InputError(f"--host {host} lets other machines in, so it needs --token")
        if token is not None and len(token) < _SHORTEST_TOKEN:
            raise InputError(f"--token has {len(token)} characters but needs at least {_SHORTEST_TOKEN}")
        check_text("--token", token or "")
        self._token = token
        self.proxy = None if allow_host is None else _authority(allow_host)
        if self.proxy == "":
            raise InputError(
                f"--allow-host is {allow_host!r} but must be one host as the browser names it, "
                "such as hub.example.org or localhost:8888"
            )
        self.socket = _listen(host, port)
        machine = socket.gethostname().lower()
        self._names = set() if is_loopback(host) else {host.lower(), machine, f"{machine}.local"}
        shown = machine if host in ("", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self.socket.getsockname()[1]}/" + (f"?token={quote(token, '')}" if token else "")

    def refusal(self, request: web.Request) -> str | None:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        # Another site can point its own name at this address, and a browser would then let it read the answers.
        if not self._is_ours(host, request):
            return _naming("the request is for another host", host)
        # These files hold no results, and with them a page that is refused can say so.
        if request.path.startswith("/static/"):
            return None
        # Some proxies pass on the browser's Host, and others put ours in its place.
        if origin not in (None, f"http://{host}", f"https://{host}") and _authority(origin or "") != self.proxy:
            return _naming("the request comes from another site", origin or "")
        if self._token:
            given = request.query.get("token", "")
            if not hmac.compare_digest(given.encode(errors="replace"), self._token.encode(errors="replace")):
                return "the token is missing or wrong; open the URL that the dashboard printed"
        return None

    def _is_ours(self, host: str, request: web.Request) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        reached_at = request.get_extra_info("sockname") or (None,)
        if is_loopback(name) or name in self._names or name == reached_at[0]:
            return True
        # A proxy may leave the port out.
        return bool(self.proxy) and name == urlsplit(f"//{self.proxy}").hostname


def _authority(text: str) -> str:
    """The host and port of a name or a URL, as a browser writes them; empty if there are none.

    >>> _authority("https://Hub.example.org:443/user/ada/"), _authority("localhost:8888"), _authority("*.org")
    ('hub.example.org', 'localhost:8888', '')
    """
    found = re.fullmatch(
        r"(?:https?://)?([\w.-]{1,253}|\[[0-9a-f:.]{2,45}\])(:\d{1,5})?(?:/.*)?", text.lower(), re.ASCII
    )
    if not found or found[1] == "null":  # the origin of any sandboxed page
        return ""
    return found[1] + ("" if found[2] in (None, ":80", ":443") else found[2])


def _naming(refusal: str, host: str) -> str:
    if name := _authority(host):
        return f"{refusal}, {name}; if that is your own proxy, start the dashboard with --allow-host {name}"
    return refusal


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except TypeError:  # how the socket module says that a name cannot be encoded
        raise InputError(f"--host is {host!r}, which is not a host's name or address") from None
    except OSError as error:
        if port is None:
            return _listen(host, 0)
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is in use by another program; choose another with --port") from None
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}, port {port}: {reason}") from None
