"""A home folder's own certificate, and the servers' certificates that its user has accepted."""

import os
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from filelock import FileLock

# A certificate that ran out in mid-campaign would lock a recovery out too.
_VALID = timedelta(days=20 * 365)
# A PLC whose clock lags would find a new one not yet valid.
_BACKDATED = timedelta(days=365)


class Identity(NamedTuple):
    certificate: Path
    key: Path
    uri: str


def load_identity(folder: Path, name: str = "bumptest") -> Identity:
    """Make it at first use. Its URI is read back from it, so the computer may be renamed."""
    certificate, key = folder / f"{name}.der", folder / f"{name}.pem"
    if not certificate.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / f"{name}.lock"):
            if not certificate.exists():
                _make(certificate, key, name)
    names = parsed(certificate.read_bytes()).extensions.get_extension_for_class(
        x509.SubjectAlternativeName
    )
    return Identity(
        certificate, key, names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
    )


def _make(certificate: Path, key: Path, name: str) -> None:
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    private = cert_gen.generate_private_key()
    made = _self_signed(private, name, host)
    with open(key, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(cert_gen.dump_private_key_as_pem(private))
    (draft := certificate.with_suffix(".draft")).write_bytes(der_of(made))
    draft.replace(certificate)


def _self_signed(private: rsa.RSAPrivateKey, name: str, host: str) -> x509.Certificate:
    """An application instance certificate (OPC 10000-6, 6.2.2). asyncua's own would be a CA's."""
    public, now = private.public_key(), datetime.now(UTC)
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"{name}@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "bumptest"),
        ]
    )
    builder = x509.CertificateBuilder(
        issuer_name=subject,
        subject_name=subject,
        public_key=public,
        serial_number=x509.random_serial_number(),
    )
    builder = builder.not_valid_before(now - _BACKDATED).not_valid_after(now + _VALID)
    for extension in (
        x509.SubjectAlternativeName(
            [x509.UniformResourceIdentifier(f"urn:{host}:{name}"), x509.DNSName(host)]
        ),
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(public),
        x509.BasicConstraints(ca=False, path_length=None),
        x509.KeyUsage(
            digital_signature=True,
            content_commitment=True,
            key_encipherment=True,
            data_encipherment=True,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        ),
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
    ):
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(private, hashes.SHA256())


def parsed(chain: bytes) -> x509.Certificate:
    """Read the first certificate. A server may send its issuers' after it."""
    length = 4 + int.from_bytes(chain[2:4]) if chain[1:2] == b"\x82" else len(chain)
    return x509.load_der_x509_certificate(chain[:length])


def der_of(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def describe(certificate: x509.Certificate) -> dict[str, str]:
    return {
        "subject": certificate.subject.rfc4514_string(),
        "issuer": certificate.issuer.rfc4514_string(),
        "valid_until": f"{certificate.not_valid_after_utc:%Y-%m-%d}",
        "sha256": fingerprint(certificate),
        # Many servers show only this one, as the thumbprint.
        "sha1": certificate.fingerprint(hashes.SHA1()).hex(),
    }


class Store:
    def __init__(self, home: Path) -> None:
        self._folder = home / "pki"

    def identity(self) -> Identity:
        return load_identity(self._folder / "own")

    def path_of(self, certificate: x509.Certificate) -> Path:
        return self._folder / "trusted" / f"{fingerprint(certificate)}.der"

    def trusts(self, certificate: x509.Certificate) -> bool:
        return self.path_of(certificate).is_file()

    def trust(self, certificate: x509.Certificate) -> None:
        (path := self.path_of(certificate)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(der_of(certificate))
