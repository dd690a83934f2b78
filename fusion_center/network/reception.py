"""Where nodes dial in: who is admitted, and who is there. All of it runs on the shared loop."""

import asyncio
import time
from collections.abc import Callable, Collection
from typing import Any

import grpc

from fusion_center.network.admission import NOT_LISTED, admits, read_admitted
from fusion_center.network.joined import JoinedLink, Site
from fusion_center.network.transport import GREETING
from sparsemeans import joining, tls
from sparsemeans.addresses import Address
from sparsemeans.descriptors import allow_descriptors
from sparsemeans.errors import InputError, RunError
from sparsemeans.limits import LONGEST_PROTOBUF
from sparsemeans.names import is_name
from sparsemeans.serving import Server
from sparsemeans.terminal import first_few, tell
from sparsemeans.version import VERSION

# A site that has gone is named as missing in every result for this long.
_REMEMBERED_SECONDS = 86400
# By then every node that was waiting for this center has dialled again.
_GATHERING_SECONDS = 5.0
# How long a node has to show that it is alive when another claims its name, and how long it is
# then left in peace by one that keeps dialling.
_PROOF_SECONDS, _PROOF_LASTS_SECONDS = 5.0, 60.0
_MOST_SITES, _MOST_REFUSALS = 20_000, 1000


class Reception:
    def __init__(
        self,
        identity: tls.Identity | None,
        wait_for: int | None,
        admit: str | None,
        news: Callable[[str], None] = tell,
    ) -> None:
        allow_descriptors(2 * (wait_for or 1), times=_MOST_SITES)
        self._identity = identity
        self._wait_for = wait_for
        self._admit = admit
        self._news = news
        self._sites: dict[str, Site] = {}
        self._by_peer: dict[str, JoinedLink] = {}
        # The latest warning about each site, so that one that keeps dialling fills no log.
        self._warnings: dict[str, str] = {}
        self._gathered = False

    @property
    def present(self) -> list[str]:
        return sorted(site.name for site in list(self._sites.values()) if site.links)

    @property
    def known(self) -> set[str]:
        return {site.name for site in list(self._sites.values())}

    async def start(self, address: Address) -> Address:
        handler: Any = grpc.stream_stream_rpc_method_handler(self._join)
        # The longest reply follows from d, which is not known yet.
        self._server = Server(joining.SERVICE, {joining.METHOD: handler}, LONGEST_PROTOBUF, True)
        self._address = await self._server.start(address, self._identity)
        self._opened = time.monotonic()
        return self._address

    async def close(self) -> None:
        self._news = lambda _: None
        for site in self._sites.values():
            for link in site.links:
                link.end()
        await self._server.stop()

    async def sites(self, seconds: float, given_up: Callable[[], bool]) -> list[Site]:
        """In the order of their names, once --wait-for of them have been here together."""
        deadline = time.monotonic() + seconds
        if self._wait_for is None:
            deadline = min(deadline, self._opened + _GATHERING_SECONDS)
        while not self._gathered and not given_up() and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        if self._wait_for and not self._gathered:
            raise RunError(self._too_few(seconds))
        self._review(read_admitted(self._admit))
        return sorted(self._sites.values(), key=lambda site: site.name)

    def _review(self, admitted: Collection[str] | None) -> None:
        for key, site in list(self._sites.items()):
            revoked = not admits(admitted, site.name)
            for link in site.links:
                if refusal := NOT_LISTED if revoked else link.holder and link.holder.lapse:
                    self._warn(site.name, f"was refused, since it {refusal}")
                    link.end(refusal)
            if revoked or (not site.links and time.monotonic() - site.left > _REMEMBERED_SECONDS):
                del self._sites[key]

    async def _join(self, _: object, context: Any) -> None:
        metadata = dict(context.invocation_metadata())
        name, session = metadata.get(joining.SITE, ""), metadata.get(joining.SESSION, "")
        holder = tls.Holder.calling(context) if self._identity else None
        if not is_name(name):
            name, refusal = "a caller", "gave no valid name"
        else:
            refusal = self._refusal(name, holder) or await self._rival(name, session, holder) or ""
        if refusal:
            self._warn(name, f"was refused, since it {refusal}")
        else:
            refusal = await self._serve(name, session, holder, context) or ""
        if refusal:
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, f"{name} {refusal}")

    def _refusal(self, name: str, holder: tls.Holder | None) -> str | None:
        if holder and tls.NODE not in holder.roles:
            return "has no node's certificate"
        if holder and holder.lapse:
            return holder.lapse
        if holder and holder.name and holder.name.lower() != name.lower():
            return f"has the certificate of {holder.name}"
        known = self._sites.get(name.lower())
        if holder and not holder.name and (self._admit or (known and known.certified)):
            return "has a certificate that names no site: get one with `machine-node request`"
        try:
            return None if admits(read_admitted(self._admit), name) else NOT_LISTED
        except InputError as error:
            self._warn("--admit", f"admits nobody: {error}")
            return "cannot be checked while the center's list of admitted sites is unreadable"

    async def _rival(self, name: str, session: str, holder: tls.Holder | None) -> str | None:
        """The node that has a name keeps it, unless it is dead or the newcomer has better proof."""
        site = self._sites.get(name.lower())
        if not site or not site.links or site.session == session:
            return None
        if holder and holder.name and not site.certified:
            for link in site.links:
                link.end("has no certificate for its name, and another node has")
            return None
        before = site.session
        if time.monotonic() < site.alive_until or await _answers(site) or site.session != before:
            return "has the name of a node that is here already, so it counts once"
        for link in site.links:
            link.end()
        return None

    async def _serve(
        self, name: str, session: str, holder: tls.Holder | None, context: Any
    ) -> str | None:
        site = self._sites.setdefault(name.lower(), Site(name))
        arrives = site.session != session or not site.links
        site.session, site.holder = session, holder
        link = JoinedLink(site, context, self._address.port, holder)
        if neighbour := self._by_peer.get(link.peer):
            neighbour.share_connection()
        self._by_peer[link.peer] = link
        if arrives:
            self._welcome(site, link.peer, holder)
        try:
            await link.serve(((joining.ADMITTED, VERSION),), self._count)
        finally:
            if self._by_peer.get(link.peer) is link:
                del self._by_peer[link.peer]
            if not site.links:
                self._news(f"{site.name} has left")
        return link.refusal

    def _welcome(self, site: Site, peer: str, holder: tls.Holder | None) -> None:
        self._news(f"{site.name} has joined from {peer}")
        if holder and holder.notice:
            self._warn(site.name, holder.notice)
        elif holder and not holder.name:
            self._warn(site.name, "has a certificate that names no site, so its name is unproven")
        else:
            self._warnings.pop(site.name, None)

    def _count(self) -> None:
        if self._wait_for and not self._gathered:
            self._gathered = len(self.present) >= self._wait_for

    def _warn(self, name: str, text: str) -> None:
        if self._warnings.get(name) != text:
            if len(self._warnings) >= _MOST_REFUSALS:
                self._warnings.clear()
            self._warnings[name] = text
            tell(f"warning: {name} {text}")

    def why_absent(self) -> str:
        """The refusals of nodes that are not here, or else what to try."""
        present = self.present
        others = [f"{name} {text}" for name, text in self._warnings.items() if name not in present]
        advice = f"start {'the others' if present else 'them with --dial'}, and read what they say"
        if self._identity:
            advice += (
                " (one whose certificate has expired, or is another CA's, never gets this far)"
            )
        return first_few(others, 3, "; ") or advice

    def _too_few(self, seconds: float) -> str:
        present = self.present
        return (
            f"only {len(present)} of --wait-for {self._wait_for} nodes have dialled "
            f"{self._address} within {seconds:.3g} s"
            + (f" ({first_few(present)})" if present else "")
            + f": {self.why_absent()}"
        )


async def _answers(site: Site) -> bool:
    """Whether the site's node is alive. If runs hold all of its links, they will find out."""
    link = site.take() or site.take(fresh=True)
    if not link:
        return True
    try:
        async with asyncio.timeout(_PROOF_SECONDS):
            await link.exchange(GREETING)
    except TimeoutError:
        pass
    finally:
        if alive := link.usable:
            site.alive_until = time.monotonic() + _PROOF_LASTS_SECONDS
            site.give_back(link)
        else:
            link.end()
            link.forget()
    return alive
