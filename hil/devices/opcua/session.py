"""A session with an OPC UA server through asyncua, with its failures put into words."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Coroutine, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Any, TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from hil.core.wording import plain
from hil.devices.transport.base import closed_on_failure, one_line
from hil.devices.transport.tcp_line import explain_connect_failure
from hil.errors import HilError, InputError, LinkError, LinkLostError, RigError
from hil.rig.validation import advice

if TYPE_CHECKING:
    from hil.devices.opcua.driver import OpcuaDriver

T = TypeVar("T")

_SESSION_TIMEOUT = 30_000
"""Milliseconds. A PLC has few sessions, and a killed run holds its own for this long."""
_REQUESTS_PER_CALL = 8
"""Connecting takes several requests, each of which may use up a timeout."""
_NODE_ID = re.compile(r"(?:nsu=(.*?);|ns=\d+;)?([isgb]=.+)")

_LINK_ERRORS = (OSError, ua.UaError, CancelledError, AssertionError)
"""asyncua cancels requests when its connection closes, and asserts that a channel is granted."""
_LOST = re.compile("Session|SecureChannel|Connection|Disconnect|Shutdown|ServerHalted|Tcp")
_PASSING = re.compile("Communication|Timeout|Busy|WaitingForInitialData|Resource|NotConnected")
_LOGIN = "check user and the password, or that the server trusts user_certificate"
_TRUST = "have the server trust device.certificate, and check both clocks"
_READ_ONLY = "it is read-only, at least for this user; allow writing on the server, or log in"
_REMEDIES = {
    "BadNodeIdUnknown": "there is no such node; check its id and its namespace",
    "BadAttributeIdInvalid": "that node is no variable",
    "BadNotWritable": _READ_ONLY,
    "BadWriteNotSupported": _READ_ONLY,
    "BadUserAccessDenied": "this user may not do that; check the login and its rights",
    "BadOutOfRange": "the value is out of range; narrow min and max, or check the scale",
    "BadIdentityTokenInvalid": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadUserSignatureInvalid": "user_private_key does not belong to user_certificate",
    "BadSecurityChecksFailed": _TRUST,
    "BadCertificateUntrusted": _TRUST,
}

# Its warnings repeat what our errors say.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


def status_words(code: int) -> str:
    status = ua.StatusCode(ua.UInt32(code))
    return f"{_REMEDIES.get(status.name) or status.doc.rstrip('.')} ({status.name})"


class UaSession:
    """A connection to a server.

    asyncua runs in a thread of its own, where it keeps the session alive between our calls.
    """

    def __init__(self, keys: OpcuaDriver, folder: Path):
        self.address = plain(keys.url)
        self._keys, self._folder = keys, folder
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever, name="hil-opcua", daemon=True)
        self._thread.start()
        self._client = Client(keys.url, keys.timeout, watchdog_intervall=max(keys.timeout, 1.0))
        self._client.name = self._client.description = "hil-tuner"
        self._client.session_timeout = _SESSION_TIMEOUT
        self._is_connected = False
        with closed_on_failure(self):
            self.peer = self._call("the login", self._connect())
            self._is_connected = True

    def find(self, name: str) -> ua.NodeId:
        """The node with this id, or with this path from Objects."""
        found = _NODE_ID.fullmatch(name)
        if found is None:
            return self._call(f"browsing to {plain(name)}", self._browse(name))
        if found[1] is not None:
            uris = self._call("reading its namespaces", self._client.get_namespace_array())
            if found[1] not in uris:
                hint = plain(advice(found[1], uris))
                raise InputError(f"{self.address} has no namespace {found[1]!r}; {hint}")
            name = f"ns={uris.index(found[1])};{found[2]}"
        try:
            return ua.NodeId.from_string(name)
        except ua.UaError:
            raise InputError(f"{name!r} is no node id, such as ns=3;s=Loop.Kp") from None

    def read(
        self, what: str, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        """Reads nodes in one request, and never from a cache. Each has a status of its own."""
        request = ua.ReadParameters(
            MaxAge=ua.Double(0),
            TimestampsToReturn=ua.TimestampsToReturn.Both,
            NodesToRead=[ua.ReadValueId(node, ua.UInt32(attribute)) for node in nodes],
        )
        return list(self._call(f"reading {what}", self._client.uaclient.read(request)))

    def type_of(self, node: ua.NodeId) -> ua.VariantType:
        lookup = self._client.get_node(node).read_data_type_as_variant_type()
        return self._call(f"reading the type of {plain(node.to_string())}", lookup)

    def write(self, what: str, node: ua.NodeId, value: ua.Variant) -> None:
        # The bare value: many PLCs refuse a write that carries a status or a timestamp.
        bare = ua.DataValue(value, StatusCode=None)
        self._call(f"writing {what}", self._client.get_node(node).write_value(bare))

    def close(self) -> None:
        if self._loop.is_closed():
            return
        with suppress(HilError):
            self._call("closing", self._disconnect())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _call(self, action: str, work: Coroutine[Any, Any, T]) -> T:
        if self._loop.is_closed():
            work.close()
            raise LinkLostError(f"the session with {self.address} is closed")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result(_REQUESTS_PER_CALL * self._keys.timeout)
        except ua.UaStatusCodeError as error:
            raise self._refusal(action, error.code) from None
        except _LINK_ERRORS as error:
            raise self._failure(action, error) from None
        finally:
            future.cancel()

    def _refusal(self, action: str, code: int) -> RigError:
        name = ua.StatusCode(ua.UInt32(code)).name
        if _LOST.search(name) and self._is_connected:
            return LinkLostError(f"{self.address} has dropped the session ({name})")
        if name == "BadUserAccessDenied" and not self._is_connected:
            return RigError(f"{self.address} refused {action}: {_LOGIN} ({name})")
        kind = LinkError if _PASSING.search(name) else RigError
        return kind(f"{self.address} refused {action}: {status_words(code)}")

    def _failure(self, action: str, error: Exception) -> LinkLostError:
        if self._is_connected and isinstance(error, TimeoutError):
            return LinkLostError(
                f"{self.address} did not answer within {self._keys.timeout:g} s when {action}; "
                "check the network and the server"
            )
        if self._is_connected:
            return LinkLostError(
                f"the connection to {self.address} was cut when {action}; check the network and "
                "the server"
            )
        if isinstance(error, TimeoutError) or (isinstance(error, OSError) and error.errno):
            return explain_connect_failure(self.address, error)
        remedy = "check that it speaks OPC UA" if self._keys.security == "none" else _TRUST
        detail = f" ({plain(one_line(error)):.200})" if str(error) else ""
        return LinkLostError(f"{self.address} broke off {action}{detail}; {remedy}")

    async def _connect(self) -> str:
        """Returns the server's network address."""
        keys, client = self._keys, self._client
        if keys.user:
            client.set_user(keys.user)
            client.set_password(keys.secret("password_env") or "")
        if keys.user_certificate:
            client.user_certificate = await self._certificate("user_certificate")
            client.user_private_key = await self._private_key("user_private_key")
        policy = getattr(
            security_policies, f"SecurityPolicy{keys.security.replace('none', 'None')}"
        )
        modes = ua.MessageSecurityMode
        mode = modes.SignAndEncrypt if keys.encrypt else modes.Sign
        endpoint = await self._endpoint(policy.URI, mode if keys.certificate else modes.None_)
        if keys.certificate:
            await self._secure(policy, mode, endpoint)
        await client.connect()
        protocol = client.uaclient.protocol
        assert protocol is not None
        assert protocol.transport is not None
        return str(protocol.transport.get_extra_info("peername")[:2])

    async def _endpoint(self, policy: str, mode: ua.MessageSecurityMode) -> ua.EndpointDescription:
        offered = await self._client.connect_and_get_server_endpoints()
        for endpoint in offered:
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy, mode):
                self._check_login(endpoint)
                return endpoint
        kinds = {_security_words(e.SecurityPolicyUri, e.SecurityMode) for e in offered}
        raise InputError(
            f"device.security: {self.address} does not offer {_security_words(policy, mode)}, but "
            f"{plain(' or '.join(sorted(kinds)))}"
        )

    def _check_login(self, endpoint: ua.EndpointDescription) -> None:
        keys, kinds = self._keys, ua.UserTokenType
        wanted = kinds.Certificate if keys.user_certificate else kinds.Anonymous
        wanted = kinds.UserName if keys.user else wanted
        tokens = endpoint.UserIdentityTokens
        token = next((token for token in tokens if token.TokenType == wanted), None)
        if token is None:
            raise InputError(
                f"{self.address} takes no login of the kind {wanted.name}, but "
                f"{' or '.join(sorted({token.TokenType.name for token in tokens}))}; give user and "
                "password_env, or user_certificate and user_private_key"
            )
        policy = token.SecurityPolicyUri or endpoint.SecurityPolicyUri or ""
        is_encrypted = endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
        if keys.user and policy.endswith("#None") and not is_encrypted:
            logging.getLogger("hil").warning(
                "%s takes the password unencrypted. Set device.security to hide it.", self.address
            )

    async def _secure(
        self, policy: Any, mode: ua.MessageSecurityMode, endpoint: ua.EndpointDescription
    ) -> None:
        own, key = await self._certificate("certificate"), await self._private_key("private_key")
        servers = uacrypto.x509_from_der(endpoint.ServerCertificate)
        if self._keys.server_certificate and servers != await self._certificate(
            "server_certificate"
        ):
            raise RigError(
                f"{self.address} shows another certificate than device.server_certificate; make "
                "sure that it is the right server, and then replace that file"
            )
        # Servers refuse a client whose name differs from that in its certificate.
        with suppress(x509.ExtensionNotFound, IndexError):
            names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            self._client.application_uri = names.get_values_for_type(
                x509.UniformResourceIdentifier
            )[0]
        self._client.security_policy = policy(servers, own, key, mode)
        self._client.uaclient.set_security(self._client.security_policy)

    async def _certificate(self, key: str) -> Any:
        try:
            return await uacrypto.load_certificate(*self._file(key))
        except ValueError:
            raise InputError(f"device.{key}: that file is no certificate in PEM or DER") from None

    async def _private_key(self, key: str) -> Any:
        (contents, form), password = self._file(key), self._keys.secret("key_password_env")
        for attempt in (password, None):  # only one of two keys may be encrypted
            with suppress(ValueError, TypeError):
                return await uacrypto.load_private_key(contents, attempt, form)
        raise InputError(
            f"device.{key}: that file is no key in PEM or DER, or it needs a password that "
            "key_password_env does not give"
        )

    def _file(self, key: str) -> tuple[bytes, str]:
        path = self._folder / getattr(self._keys, key)
        try:
            contents = path.read_bytes()
        except OSError as error:
            raise InputError(f"device.{key}: {path}: cannot be read: {error.strerror}") from None
        return contents, "pem" if b"-----BEGIN" in contents else "der"

    async def _browse(self, path: str) -> ua.NodeId:
        """A name needs its namespace, as in 3:Loop, only where that is needed to tell it."""
        node, place = self._client.nodes.objects, "Objects"
        for name in re.sub("^/?(0:)?Objects/", "", path).strip("/").split("/"):
            children = {
                f"{child.BrowseName.NamespaceIndex}:{child.BrowseName.Name}": child.NodeId
                for child in await node.get_children_descriptions()
            }
            found = [full for full in children if name in (full, full.partition(":")[2])]
            if len(found) > 1:
                raise InputError(f"{place} has several {name!r}; write {plain(' or '.join(found))}")
            if not found:
                names = [full.partition(":")[2] for full in children]
                hint = f"{plain(advice(name, names)):.300}" if names else "it holds nothing"
                raise InputError(f"{self.address} has no {name!r} in {place}; {hint}")
            node, place = self._client.get_node(children[found[0]]), f"{place}/{plain(name)}"
        return node.nodeid

    async def _disconnect(self) -> None:
        if self._is_connected:
            await self._client.disconnect()
        self._client.disconnect_socket()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


def _security_words(policy: str | None, mode: ua.MessageSecurityMode) -> str:
    name = (policy or "").rpartition("#")[2].replace("_", "").replace("None", "none")
    return f'"{name}"' + (" with encrypt = false" if mode == ua.MessageSecurityMode.Sign else "")
