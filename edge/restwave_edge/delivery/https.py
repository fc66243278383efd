"""HTTPS to the clinic's service. Two plain requests do not justify the memory of a larger client."""

import contextlib
import http.client
import ipaddress
import re
import ssl
from collections.abc import Iterable, Mapping
from urllib.parse import urlsplit

import certifi

from restwave_shared.errors import RestwaveError

_TIMEOUT_S = 30.0
_MAX_ANSWER_BYTES = 64 * 1024
_NO_ADDRESS = "The clinic's address must look like https://clinic.example.org."


def server_address(text: str) -> str:
    """The service's base URL. Plain HTTP would expose the code and the EEG, so it stays on this machine."""
    text = text.strip()
    try:
        url = urlsplit(text if "://" in text else f"https://{text}")
        host, port = url.hostname, url.port
    except ValueError as error:
        raise RestwaveError(_NO_ADDRESS) from error
    if url.scheme not in ("http", "https") or not host or port == 0 or re.search(r"[@?#\s]", text):
        raise RestwaveError(_NO_ADDRESS)
    if url.scheme == "http" and not _is_loopback(host):
        raise RestwaveError(f"{text!r} is not encrypted. Use https://; http:// is for this machine only.")
    return f"{url.scheme}://{url.netloc.lower()}{url.path.rstrip('/')}"


def send(
    method: str, url: str, body: bytes | Iterable[bytes], headers: Mapping[str, str], ca_pem: str | None
) -> tuple[int, bytes]:
    """The answer's status and body. No redirect is followed, no proxy taken. Every failure is an OSError."""
    parts = urlsplit(url)
    try:
        with contextlib.closing(_connection(parts.scheme, parts.netloc, ca_pem)) as connection:
            connection.connect()
            # A service may refuse, and hang up, before it has read the body. Its answer is still there.
            with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
                connection.request(method, parts.path, body, dict(headers))
            with connection.getresponse() as answer:
                return answer.status, answer.read(_MAX_ANSWER_BYTES)
    except (http.client.HTTPException, UnicodeError) as error:
        raise OSError(f"no HTTP answer: {type(error).__name__}") from error


def _connection(scheme: str, host: str, ca_pem: str | None) -> http.client.HTTPConnection:
    if scheme == "http":
        return http.client.HTTPConnection(host, timeout=_TIMEOUT_S)
    context = ssl.create_default_context()
    # Some builds of Python, notably on macOS, find none of the system's certificates.
    context.load_verify_locations(cafile=certifi.where(), cadata=ca_pem)
    return http.client.HTTPSConnection(host, timeout=_TIMEOUT_S, context=context)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
