"""The fixtures hold no key. Making them takes the keys out, and opening them puts new ones in.

Nothing here uses Restwave's code: what is signed, and how keys, certificates and signatures are encoded,
stays as the fixture's version had it.
"""

import base64
import contextlib
import hashlib
import json
import re
import shutil
import sqlite3
import zipfile

import pyotp
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

NO_TOTP_SECRET = "<a new TOTP secret>"

_KEY = re.compile(rb"-----BEGIN PRIVATE KEY-----[^-]+-----END PRIVATE KEY-----\n")
# Inside JSON, its line ends are escaped.
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----(\n|\\n)[^-]+-----END CERTIFICATE-----")
_TEXTS = (".crt", ".json", ".jsonl", ".pem", ".sql")
_DATABASES = (".db", ".sqlite")


def take_keys_out(folder):
    """Returns, for each file that began with a key, the file with that key's certificate."""
    certificates = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        if found := _KEY.match(content := path.read_bytes()):
            assert found[0] == _pem(load_pem_private_key(found[0], None)), "Keys have another encoding now."
            if rest := content.removeprefix(found[0]):
                path.write_bytes(rest)
            else:
                path.unlink()
            certificate = path if rest else path.with_suffix(".crt")
            certificates[path.relative_to(folder).as_posix()] = certificate.relative_to(folder).as_posix()
    members = _unpack(folder / "backup.zip")
    _pack(
        folder / "backup.zip", {name: content for name, content in members.items() if not _KEY.match(content)}
    )
    return certificates


def with_new_keys(fixtures, folder):
    """Copy a version's fixtures, and make them whole again."""
    shutil.copytree(fixtures, folder)
    expected = json.loads((folder / "expected.json").read_text())
    renewal = _Renewal(folder, expected["keys"], expected["signatures"])
    for path in folder.rglob("*"):
        if path.suffix in _TEXTS:
            path.write_bytes(renewal.apply(path.read_bytes().decode()).encode())
        elif path.suffix in _DATABASES:
            _change_texts(path, renewal.apply)
    members = {
        name: renewal.apply(content.decode()).encode() if name.endswith(_TEXTS) else content
        for name, content in _unpack(folder / "backup.zip").items()
    }
    for name, key in renewal.by_file.items():
        path = folder / name
        path.write_bytes(_pem(key) + (path.read_bytes() if path.exists() else b""))
        if name.startswith("cloud/"):
            members[name.replace("cloud/", "data/", 1)] = path.read_bytes()
    _pack(folder / "backup.zip", members)
    return folder


class _Renewal:
    """A new key for each old one, and the same certificates and statements signed with them."""

    def __init__(self, folder, certificate_files, signatures):
        self._keys, self._certificates, self._issuers, self.by_file = {}, {}, {}, {}
        for name, certificate_file in certificate_files.items():
            old = x509.load_pem_x509_certificate((folder / certificate_file).read_bytes())
            self.by_file[name] = self._issuers[old.subject] = self._key_for(old)
        self._words = {NO_TOTP_SECRET: pyotp.random_base32()}
        for signature, signed in signatures.items():
            statement, method = bytes.fromhex(signed["statement"]), ec.ECDSA(hashes.SHA256())
            signer = x509.load_pem_x509_certificate((folder / signed["by"]).read_bytes())
            signer.public_key().verify(base64.urlsafe_b64decode(signature), statement, method)
            new = self._key_for(signer).sign(statement, method)
            self._words[signature] = base64.urlsafe_b64encode(new).decode()

    def apply(self, text):
        for old, new in self._words.items():
            text = text.replace(old, new)
        return _CERTIFICATE.sub(self._in_place, text)

    def _in_place(self, found):
        text, line_end = found[0].replace(found[1], "\n"), found[1]
        if text not in self._certificates:
            new = self._issue_again(x509.load_pem_x509_certificate(text.encode()))
            self._certificates[text] = new.public_bytes(Encoding.PEM).decode().strip()
        return self._certificates[text].replace("\n", line_end)

    def _key_for(self, certificate):
        old = certificate.public_key()
        return self._keys.setdefault(old.public_numbers(), ec.generate_private_key(old.curve))

    def _issue_again(self, old):
        key, issuer = self._key_for(old).public_key(), self._issuers[old.issuer]
        of_keys = {
            x509.SubjectKeyIdentifier: x509.SubjectKeyIdentifier.from_public_key(key),
            x509.AuthorityKeyIdentifier: x509.AuthorityKeyIdentifier.from_issuer_public_key(
                issuer.public_key()
            ),
        }
        builder = x509.CertificateBuilder(old.issuer, old.subject, key, old.serial_number)
        builder = builder.not_valid_before(old.not_valid_before_utc).not_valid_after(old.not_valid_after_utc)
        for each in old.extensions:
            builder = builder.add_extension(of_keys.get(type(each.value), each.value), each.critical)
        return builder.sign(issuer, old.signature_hash_algorithm)


def _pem(key):
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def _change_texts(path, change):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.create_function(
            "changed", 1, lambda value: change(value) if isinstance(value, str) else value
        )
        columns = """SELECT tables.name, columns.name FROM sqlite_master AS tables
            JOIN pragma_table_info(tables.name) AS columns WHERE tables.type = 'table'"""
        for table, name in database.execute(columns).fetchall():
            database.execute(
                f'UPDATE "{table}" SET "{name}" = changed("{name}") WHERE "{name}" != changed("{name}")'
            )


def _unpack(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _pack(path, members):
    """Its manifest changes only in the checksums."""
    manifest = json.loads(members.pop("manifest.json"))
    manifest["sha256"] = {name: hashlib.sha256(content).hexdigest() for name, content in members.items()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest, indent=1).encode()}).items():
            with archive.open(name, "w", force_zip64=True) as member:
                member.write(content)
