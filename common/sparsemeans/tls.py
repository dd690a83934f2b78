"""Mutual TLS. A certificate names a role, not a host, so nodes may move and multiply."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import grpc

from sparsemeans.errors import InputError

NODE: Final = "sparsemeans-node"
CENTER: Final = "sparsemeans-center"
CLIENT: Final = "sparsemeans-client"

# The names in a Kubernetes TLS secret.
AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"


@dataclass(frozen=True, repr=False)
class Identity:
    authority: bytes
    certificate: bytes
    key: bytes

    @classmethod
    def load(cls, folder: str | Path | None) -> "Identity | None":
        if folder is None:
            return None
        # gRPC reports a bad file only in its log, and then fails every handshake.
        import ssl

        authority, certificate, key = (
            Path(folder, name) for name in (AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE)
        )
        try:
            identity = cls(authority.read_bytes(), certificate.read_bytes(), key.read_bytes())
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_verify_locations(authority)
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else "they do not parse"
            raise InputError(
                f"--tls {folder} needs {authority.name} and a matching {certificate.name} and "
                f"{key.name} ({cause}): use a role's folder from `fusion-center certs`"
            ) from None
        return identity

    def for_channel(self) -> grpc.ChannelCredentials:
        return grpc.ssl_channel_credentials(self.authority, self.key, self.certificate)

    def for_server(self) -> grpc.ServerCredentials:
        pairs = [(self.key, self.certificate)]
        return grpc.ssl_server_credentials(pairs, self.authority, require_client_auth=True)


def has_role(context: Any, *roles: str) -> bool:
    """Whether a call's verified certificate names one of the roles."""
    names = context.auth_context().get("x509_subject_alternative_name", ())
    return any(role.encode() in names for role in roles)
