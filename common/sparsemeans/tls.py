"""Mutual TLS. A certificate names a role, not a host, so nodes may move and multiply.

It may also name its holder, as the DNS name NAME.ROLE.
"""

import asyncio
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, Final, NamedTuple, Self

import grpc

from sparsemeans.errors import InputError
from sparsemeans.names import is_name
from sparsemeans.terminal import tell

NODE: Final = "sparsemeans-node"
CENTER: Final = "sparsemeans-center"
CLIENT: Final = "sparsemeans-client"

# The names in a Kubernetes TLS secret.
AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"

_NOTICE = timedelta(days=30)
_WATCH_SECONDS = 60


@dataclass(frozen=True)
class Holder:
    """What a certificate says of whoever holds it."""

    roles: frozenset[str]
    name: str | None
    expires: datetime

    @classmethod
    def of(cls, dns_names: Iterable[str], expires: datetime) -> Self:
        parts = [name.rpartition(".") for name in dns_names]
        roles = frozenset(role for name, _, role in parts if not name) & {NODE, CENTER, CLIENT}
        names = (name for name, _, role in parts if role in roles and is_name(name))
        return cls(roles, next(names, None), expires)

    @classmethod
    def calling(cls, context: Any) -> Self:
        """From the verified certificate of a call."""
        from sparsemeans.keys import expiry

        facts = context.auth_context()
        names = [name.decode() for name in facts.get("x509_subject_alternative_name", ())]
        return cls.of(names, expiry(facts["x509_pem_cert"][0]))

    @property
    def lapse(self) -> str | None:
        """Why the certificate is no longer good, if it is not."""
        if self.expires > datetime.now(UTC):
            return None
        return f"has a certificate that expired on {self.expires:%Y-%m-%d %H:%M} UTC: renew it"

    @property
    def notice(self) -> str | None:
        if self.expires - datetime.now(UTC) > _NOTICE:
            return None
        return self.lapse or f"has a certificate that expires on {self.expires:%Y-%m-%d}: renew it"


class _Files(NamedTuple):
    authority: bytes
    certificate: bytes
    key: bytes


class Identity:
    """A folder of certificates. Each new connection uses what the folder holds at the time."""

    def __init__(self, folder: Path) -> None:
        self.flag = f"--tls {folder}"
        self._folder = folder
        self._lock = threading.Lock()
        self._warned: tuple[str, date] | None = None
        self._files, self.holder = self._read()
        self._channel: grpc.ChannelCredentials | None = None

    @classmethod
    def load(cls, folder: str | Path | None, *roles: str) -> "Identity | None":
        if folder is None:
            return None
        identity = cls(Path(folder))
        if roles:
            identity.require(*roles)
        return identity

    def require(self, *roles: str) -> None:
        if self.holder.roles.isdisjoint(roles):
            wanted = " or ".join(f"a {role.partition('-')[2]}'s" for role in roles)
            raise InputError(
                f"{self.flag} is not {wanted} certificate (it lacks the DNS name {roles[0]}): "
                "use that role's folder from `fusion-center certs`"
            )

    def for_channel(self) -> grpc.ChannelCredentials:
        self.refresh()
        with self._lock:
            authority, certificate, key = self._files
            self._channel = self._channel or grpc.ssl_channel_credentials(
                authority, key, certificate
            )
            return self._channel

    def for_server(self) -> grpc.ServerCredentials:
        served = self._files

        def configuration() -> Any:
            pairs = [(served.key, served.certificate)]
            return grpc.ssl_server_certificate_configuration(pairs, served.authority)

        def before_each_handshake() -> Any:
            nonlocal served
            self.refresh()
            if served is self._files:
                return None
            served = self._files
            return configuration()

        return grpc.dynamic_ssl_server_credentials(configuration(), before_each_handshake, True)

    def refresh(self) -> None:
        """Take up renewed files, and warn once a day of bad ones or of an expiry that is near."""
        with self._lock:
            notice = None
            try:
                if self._contents() != self._files:
                    files, holder = self._read()
                    if (holder.roles, holder.name) != (self.holder.roles, self.holder.name):
                        raise InputError(f"{self.flag} has another name or role: restart to use it")
                    self._files, self.holder, self._channel = files, holder, None
                    tell(f"took up the new certificate in {self._folder}")
            except InputError as error:
                notice = f"the earlier certificate stays in use, since {error}"
            if not notice and self.holder.notice:
                notice = f"{self.flag} {self.holder.notice}"
            if notice and self._warned != (notice, date.today()):
                self._warned = notice, date.today()
                tell(f"warning: {notice}")

    async def watch(self) -> None:
        """For a service, which must warn even if nobody connects."""
        while True:
            self.refresh()
            await asyncio.sleep(_WATCH_SECONDS)

    def _contents(self) -> _Files:
        names = (AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE)
        try:
            return _Files(*((self._folder / name).read_bytes() for name in names))
        except OSError as error:
            raise self._incomplete(f"{error.filename}: {error.strerror}") from None

    def _read(self) -> tuple[_Files, Holder]:
        from sparsemeans import keys

        files = self._contents()
        try:
            holder = Holder.of(*keys.inspect(*files, self.flag))
        except InputError:
            raise
        except keys.UNREADABLE:
            raise self._incomplete("they do not parse, or do not match") from None
        if holder.lapse:
            raise InputError(f"{self.flag} {holder.lapse}")
        return files, holder

    def _incomplete(self, cause: str) -> InputError:
        return InputError(
            f"{self.flag} needs {AUTHORITY_FILE} and a matching {CERTIFICATE_FILE} and {KEY_FILE} "
            f"({cause}): use a role's folder from `fusion-center certs`"
        )
