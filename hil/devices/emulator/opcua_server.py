"""`hil emulate --link opcua`: the rig as a PID block in a PLC, served by asyncua."""

from __future__ import annotations

import asyncio
import logging
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.node import Node

from hil.devices.emulator.endpoints import LOOPBACK, loopback_port
from hil.devices.emulator.live import LiveRig, OutOfRangeError
from hil.devices.transport.floats import shortest_decimal

NAMESPACE = "urn:hil-tuner:emulator"
_TURN = 0.02

logging.getLogger("asyncua").addHandler(logging.NullHandler())


class OpcuaServer:
    """An emulated PLC.

    It takes anyone without a login, which is why it listens on loopback only.
    """

    period = 0.02

    def __init__(self, rig: LiveRig, port: Path):
        self._rig = rig
        self._url = f"opc.tcp://{LOOPBACK}:{loopback_port(port)}"
        self._server = Server()
        self._runner = asyncio.Runner()
        self._runner.run(self._start())

    def table(self, rig_file: Path) -> dict[str, Any]:
        return {
            "driver": "opcua",
            "url": self._url,
            self._rig.command_key: "Loop/Command",
            "response": "Loop/Response",
            "effort": "Loop/Effort",
            "wake": {"node": "Loop/Run", "value": True},
            "stop": {"node": "Loop/Run", "value": False},
            "confirm": {"node": "Loop/Run", "value": True},
            "save": {"node": "Loop/Save", "value": True},
            "saved": {"node": "Loop/Saved", "value": True},
            "parameters": {name: f"nsu={NAMESPACE};s=Gains.{name}" for name in self._rig.ranges},
        }

    def turn(self) -> None:
        # Ctrl-C could leave `asyncio.sleep` unstarted, of which Python would warn.
        loop = self._runner.get_loop()
        loop.call_later(_TURN, (is_over := loop.create_future()).set_result, None)
        loop.run_until_complete(is_over)
        self._rig.advance(time.perf_counter())

    def close(self) -> None:
        with self._runner:
            self._runner.run(self._server.stop())

    async def _start(self) -> None:
        rig, server = self._rig, self._server
        await server.init()
        await server.set_application_uri(NAMESPACE)
        server.disable_clock()  # or stopping would wait for its next tick, up to a second
        server.set_endpoint(self._url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        loop = await server.nodes.objects.add_object(await self._id("Loop"), "1:Loop")
        add = partial(self._add, loop)
        await add("Response", lambda: rig.latest.response)
        await add("Effort", lambda: rig.latest.effort)
        await add("Command", lambda: float(rig.commanded), rig.command)
        await add("Run", lambda: rig.is_awake, lambda on: rig.wake() if on else rig.stop())
        await add("Save", lambda: False, lambda _: rig.save())
        await add("Saved", lambda: rig.is_saved)
        for name in rig.ranges:
            await add(f"Gains.{name}", partial(self._gain, name), partial(self._set_gain, name))
        await server.start()

    def _gain(self, name: str) -> float:
        return float(self._rig.values[name])

    def _set_gain(self, name: str, value: float) -> None:
        try:
            self._rig.write({name: value})
        except OutOfRangeError:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadOutOfRange) from None

    async def _id(self, name: str) -> ua.NodeId:
        index = await self._server.get_namespace_index(NAMESPACE)
        return ua.NodeId(ua.String(name), ua.Int16(index))

    async def _add(
        self,
        parent: Node,
        name: str,
        read: Callable[[], float | bool],
        write: Callable[[Any], None] | None = None,
    ) -> None:
        """Numbers are 32-bit floats, as a PLC's REAL is."""
        kind = ua.VariantType.Boolean if isinstance(read(), bool) else ua.VariantType.Float
        node_id = await self._id(name)
        browse_name = ua.QualifiedName(name, node_id.NamespaceIndex)
        node = await parent.add_variable(node_id, browse_name, ua.Variant(read(), kind))

        def on_read(*_: object) -> ua.DataValue:
            self._rig.advance(time.perf_counter())
            now: Any = datetime.now(UTC)
            return ua.DataValue(ua.Variant(read(), kind), SourceTimestamp=now, ServerTimestamp=now)

        def on_write(_node: object, _attribute: object, written: ua.DataValue) -> None:
            assert write is not None
            if written.Value is None or written.Value.VariantType != kind:
                raise ua.UaStatusCodeError(ua.StatusCodes.BadTypeMismatch)
            if not math.isfinite(value := written.Value.Value):
                raise ua.UaStatusCodeError(ua.StatusCodes.BadOutOfRange)
            self._rig.advance(time.perf_counter())
            write(value if isinstance(value, bool) else shortest_decimal(value))

        self._server.set_attribute_value_callback(node_id, on_read)
        if write:
            await node.set_writable()
            self._server.set_attribute_value_setter(node_id, on_write)
