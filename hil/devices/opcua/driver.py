"""The keys of the `opcua` driver. No message quotes a key that could hold a secret by mistake."""

from __future__ import annotations

import os
import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, PlainValidator, PositiveFloat, field_validator, model_validator

from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Backend
from hil.devices.fieldbus.driver import ONE_OR_MORE, FieldbusDriver
from hil.devices.fieldbus.scaled import Scale
from hil.errors import InputError
from hil.rig.section import Section

OPCUA_PORT = 4840


def _environment_variable(given: object) -> str:
    if not (isinstance(given, str) and re.fullmatch("[A-Z_][A-Z0-9_]*", given)):
        raise ValueError(
            "must be the name of an environment variable in capitals, such as PLC_PASSWORD, and "
            "not the secret itself"
        )
    return given


def _file_name(given: object) -> str:
    if not isinstance(given, str) or not given or "\n" in given or "-----" in given:
        raise ValueError("must be the name of a file, and not its contents")
    return given


def _fixed_value(given: object) -> bool | float | str:
    if not isinstance(given, bool | int | float | str):
        raise ValueError(f"must be a number, true, false or a text, not {given!r:.60}")
    return given


EnvironmentVariable = Annotated[
    str, PlainValidator(_environment_variable, json_schema_input_type=str)
]
FileName = Annotated[str, PlainValidator(_file_name, json_schema_input_type=str)]


class NodeKeys(Section):
    """A node by its id or browse path. The value is its number times `scale`, plus `offset`."""

    node: str = Field(min_length=1)
    scale: Scale = 1.0
    offset: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _allow_the_node_alone(cls, given: Any) -> Any:
        return {"node": given} if isinstance(given, str) else given

    @property
    def fixed(self) -> bool | float | str | None:
        """The value of a setting."""
        return getattr(self, "value", None)


class NodeSetting(NodeKeys):
    """A node with a fixed value to write or to expect."""

    value: Annotated[
        bool | float | str, PlainValidator(_fixed_value, json_schema_input_type=bool | float | str)
    ]


NodeSettings = Annotated[tuple[NodeSetting, ...], ONE_OR_MORE]


class OpcuaDriver(FieldbusDriver):
    """The `[device]` table of an OPC UA server."""

    driver: str = "opcua"
    url: str
    timeout: PositiveFloat = 3.0

    security: Literal["none", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "none"
    )
    encrypt: bool = True
    certificate: FileName | None = None
    private_key: FileName | None = None
    server_certificate: FileName | None = None
    user: str | None = Field(default=None, min_length=1)
    password_env: EnvironmentVariable | None = None
    user_certificate: FileName | None = None
    user_private_key: FileName | None = None
    key_password_env: EnvironmentVariable | None = None

    setup: NodeSettings = ()
    setpoint: NodeKeys | None = None
    actuator: NodeKeys | None = None
    wake: NodeSettings = ()
    stop: NodeSettings = ()
    save: NodeSettings = ()
    saved: NodeSettings = ()
    keep_alive: NodeSettings = ()
    keep_alive_period: PositiveFloat = 0.5
    confirm: NodeSettings = ()
    identity: Annotated[tuple[NodeKeys, ...], ONE_OR_MORE] = ()

    response: NodeKeys
    effort: NodeKeys | None = None
    signals: dict[str, NodeKeys] = Field(default_factory=dict)
    source_timestamps: bool = True
    parameters: dict[str, NodeKeys] = Field(default_factory=dict)

    @field_validator("url", mode="before")
    @classmethod
    def _check_url(cls, given: object) -> str:
        if "@" in str(given):
            raise ValueError("must hold no login, as run files keep it; use user and password_env")
        try:
            parts = urlsplit(str(given))
            port = parts.port
        except ValueError:
            parts = urlsplit("")
        if parts.scheme != "opc.tcp" or not parts.hostname:
            raise ValueError(f"must be such as opc.tcp://192.168.0.1:{OPCUA_PORT}")
        return parts._replace(netloc=parts.netloc + ("" if port else f":{OPCUA_PORT}")).geturl()

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        self.check_roles(self.setpoint, self.actuator, self.stop)
        if self.security == "none" and (self.certificate or self.server_certificate):
            raise ValueError('certificates need a policy, such as security = "Basic256Sha256"')
        if self.security != "none" and not self.certificate:
            raise ValueError("security needs this program's certificate and private_key")
        for one, other in (
            ("certificate", "private_key"),
            ("user", "password_env"),
            ("user_certificate", "user_private_key"),
        ):
            if (getattr(self, one) is None) != (getattr(self, other) is None):
                raise ValueError(f"give both {one} and {other}, or neither")
        if self.user and self.user_certificate:
            raise ValueError("log in with either user or user_certificate")
        return self

    def secret(self, key: Literal["password_env", "key_password_env"]) -> str | None:
        name: str | None = getattr(self, key)
        if name is not None and name not in os.environ:
            raise InputError(f"device.{key}: the environment variable {name} is not set; set it")
        return name and os.environ[name]

    def connect(self, context: Context) -> Backend:
        # Here, because reading a rig file should not need the extra.
        self.require("asyncua")
        from hil.devices.opcua.backend import OpcuaBackend

        return OpcuaBackend(self, context)
