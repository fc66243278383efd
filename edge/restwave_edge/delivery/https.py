"""HTTPS to the clinic's service."""

import ipaddress
import ssl

import httpx

from restwave_shared.errors import RestwaveError

_TIMEOUT_S = 30.0


def server_address(text: str) -> str:
    """The service's base URL. Plain HTTP would expose the code and the EEG, so it stays on this machine."""
    text = text.strip()
    try:
        url = httpx.URL(text if "://" in text else f"https://{text}")
    except httpx.InvalidURL as error:
        raise RestwaveError(f"{text!r} is not a web address: {error}.") from error
    if url.scheme not in ("http", "https") or not url.host or url.userinfo or url.query or url.fragment:
        raise RestwaveError("The clinic's address must look like https://clinic.example.org.")
    if url.scheme == "http" and not _is_loopback(url.host):
        raise RestwaveError(f"{text!r} is not encrypted. Use https://; http:// is for this machine only.")
    return str(url).rstrip("/")


def client_for(server: str, ca_pem: str | None) -> httpx.Client:
    """It follows no redirect, and takes no proxy to reach this machine."""
    context = (
        httpx.create_ssl_context() if server.startswith("https") else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    )
    if ca_pem:
        context.load_verify_locations(cadata=ca_pem)
    local = _is_loopback(httpx.URL(server).host)
    return httpx.Client(base_url=server, verify=context, timeout=_TIMEOUT_S, trust_env=not local)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
