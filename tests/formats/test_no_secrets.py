"""No tracked file holds a private key or a TOTP secret, not even inside an archive or a database."""

import base64
import contextlib
import gzip
import io
import re
import sqlite3
import subprocess
import zipfile
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.formats.keys import with_new_keys
from tests.formats.stored import VERSIONS
from tests.support.environment import unavailable

ROOT = Path(__file__).parents[2]
# How the DER of a key begins: PKCS#8 for EC, RSA and Ed25519, then SEC 1 and PKCS#1.
_DER = (
    "020100301306072a8648ce3d0201",
    "020100300d06092a864886f70d0101",
    "020100300506032b6570",
    "307702010104",
    "0201000282010100",
    "0201000282020100",
)
_MARKS = re.compile(
    rb"PRIVATE KEY( BLOCK)?-----(\s|\\[nr])+[A-Za-z0-9+/]{20}"
    # As an authenticator app takes it.
    rb"|[\"'=](?=[A-Z]*[2-7])(?=[2-7]*[A-Z])[A-Z2-7]{32}[\"'&]"
)


def _spellings(der):
    """Raw, in hex, and in base64 at each of its three alignments."""
    shifted = (
        base64.b64encode(bytes(shift) + der).rstrip(b"=")[shift + bool(shift) : -1] for shift in range(3)
    )
    return der, der.hex().encode(), der.hex().upper().encode(), *shifted


_SPELLINGS = [spelling for text in _DER for spelling in _spellings(bytes.fromhex(text))]


def holds_a_secret(content):
    if content.startswith(b"PK\3\4"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return any(holds_a_secret(archive.read(name)) for name in archive.namelist())
    if content.startswith(b"\x1f\x8b"):
        return holds_a_secret(gzip.decompress(content))
    if content.startswith(b"SQLite format 3"):  # A value can be split over pages.
        with contextlib.closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(content[:18] + b"\1\1" + content[20:])  # Memory has no write-ahead log.
            content += "\n".join(database.iterdump()).encode()
    return bool(_MARKS.search(content)) or any(spelling in content for spelling in _SPELLINGS)


def with_secrets(folder, paths):
    return {
        path for path in paths if (folder / path).is_file() and holds_a_secret((folder / path).read_bytes())
    }


def test_no_tracked_file_holds_a_secret():
    if not (ROOT / ".git").exists():
        unavailable("this is not a clone")
    listed = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, check=True, capture_output=True, text=True)
    paths = set(listed.stdout.split("\0")) - {Path(__file__).relative_to(ROOT).as_posix()}
    assert "pyproject.toml" in paths
    assert with_secrets(ROOT, paths) == set()


def test_the_search_finds_the_secrets_of_opened_fixtures(tmp_path):
    folder = with_new_keys(VERSIONS[-1], tmp_path / "opened")
    found = {
        path.name if path.suffix != ".pem" else "device" for path in with_secrets(folder, folder.rglob("*"))
    }
    assert found == {
        "ca.key",
        "broker.key",
        "ingest.key",
        "device",
        "backup.zip",
        "restwave.db",
        "postgres.sql",
        "expected.json",
    }


@pytest.mark.parametrize(
    ("make", "form"),
    [
        (lambda: ec.generate_private_key(ec.SECP256R1()), PrivateFormat.PKCS8),
        (lambda: ec.generate_private_key(ec.SECP256R1()), PrivateFormat.TraditionalOpenSSL),
        (lambda: rsa.generate_private_key(65537, 2048), PrivateFormat.TraditionalOpenSSL),
        (ed25519.Ed25519PrivateKey.generate, PrivateFormat.PKCS8),
    ],
)
def test_the_search_finds_a_key_without_its_label(make, form):
    der = make().private_bytes(Encoding.DER, form, NoEncryption())
    assert all(map(holds_a_secret, (der, base64.b64encode(der), gzip.compress(der.hex().encode()))))
