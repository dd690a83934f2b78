"""Keys and certificates: making them, and finding what is wrong with them before gRPC does.

gRPC reports a bad file only in its log, and then fails every handshake.
"""

import os
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import NameOID

from sparsemeans.errors import InputError

PEM: Final = serialization.Encoding.PEM
UNREADABLE: Final = (ValueError, TypeError, UnsupportedAlgorithm)
_LEAST_RSA_BITS = 2048


def new_key() -> ec.EllipticCurvePrivateKey:
    # P-256 keeps the handshake, which every connection pays for in socket bytes, short.
    return ec.generate_private_key(ec.SECP256R1())


def key_text(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def subject(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def signing_request(name: str, key: ec.EllipticCurvePrivateKey) -> bytes:
    draft = x509.CertificateSigningRequestBuilder().subject_name(subject(name))
    return draft.sign(key, hashes.SHA256()).public_bytes(PEM)


def check_key_type(key: object, where: object) -> None:
    if isinstance(key, rsa.RSAPublicKey) and key.key_size >= _LEAST_RSA_BITS:
        return
    if isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name in ("secp256r1", "secp384r1"):
        return
    raise InputError(
        f"{where} has a kind of key that gRPC does not accept: "
        f"use P-256, P-384, or RSA of {_LEAST_RSA_BITS} bits or more"
    )


def inspect(
    authority: bytes, certificate: bytes, key: bytes, where: str
) -> tuple[list[str], datetime]:
    """The certificate's DNS names, and when the first link of its chain expires.

    Raises one of UNREADABLE for files that do not parse or match, and otherwise InputError.
    """
    own, *between = x509.load_pem_x509_certificates(certificate)
    roots = x509.load_pem_x509_certificates(authority)
    private = serialization.load_pem_private_key(key, None, unsafe_skip_rsa_key_validation=True)
    if private.public_key() != own.public_key():
        raise ValueError("the key is another certificate's")
    check_key_type(own.public_key(), where)
    chain = [own]
    while chain[-1] not in roots:
        issuer = _issuer(chain[-1], [one for one in (*roots, *between) if one not in chain])
        if not issuer:
            raise InputError(
                f"{where} has a certificate that its CA did not sign: "
                "take both files from the same CA"
            )
        chain.append(issuer)
    start = max(one.not_valid_before_utc for one in chain)
    if start > datetime.now(UTC):
        raise InputError(
            f"{where} has a certificate that is not valid until {start:%Y-%m-%d %H:%M} UTC: "
            "check this host's clock"
        )
    names = [
        name
        for extension in own.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for name in extension.value.get_values_for_type(x509.DNSName)
    ]
    return names, min(one.not_valid_after_utc for one in chain)


def expiry(certificate: bytes) -> datetime:
    return x509.load_pem_x509_certificate(certificate).not_valid_after_utc


def _issuer(
    certificate: x509.Certificate, candidates: Sequence[x509.Certificate]
) -> x509.Certificate | None:
    # A CA that was renewed may be listed beside its expired self.
    for candidate in sorted(candidates, key=lambda one: one.not_valid_after_utc, reverse=True):
        try:
            certificate.verify_directly_issued_by(candidate)
        except (InvalidSignature, *UNREADABLE):
            continue
        return candidate
    return None


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Writes all of the files or none, and replaces nothing."""
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            # The mode is set at creation, so that no key is ever readable by others.
            mode = 0o600 if name.endswith(".key") else 0o644
            descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            written.append(folder / name)
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
    except OSError as error:
        for path in written:
            path.unlink()
        if isinstance(error, FileExistsError):
            cause = f"{error.filename} exists, and is never overwritten"
        else:
            cause = f"cannot write in {folder} ({error.strerror})"
        raise InputError(f"{cause}: choose another folder") from None
