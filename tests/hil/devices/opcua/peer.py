"""Runs peer.js, an OPC UA server on node-opcua, which `.ci/run` installs."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from tests.firmware.toolchain import require
from tests.hil.devices.fieldbus.support import PATIENCE, changed, quick_rig

MODULES = Path(sys.prefix) / "node" / "node_modules"
PASSWORD = "correct-horse-battery"
KEYS = {
    "driver": "opcua",
    "timeout": PATIENCE,
    "sample_period": 0.01,
    "setpoint": "ns=2;s=Loop.Setpoint",
    "response": "Objects/PLC/Loop/Response",
    "effort": "/2:PLC/2:Loop/2:Effort",
    "setup": {"node": "PLC/Loop/Mode", "value": "auto"},
    "wake": {"node": "PLC/Loop/Enable", "value": True},
    "stop": {"node": "PLC/Loop/Enable", "value": False},
    "confirm": [
        {"node": "PLC/Loop/Enable", "value": True},
        {"node": "PLC/Loop/Mode", "value": "auto"},
    ],
    "parameters": {
        "kp": "nsu=urn:test:plc;s=Loop.Kp",
        "ki": {"node": "PLC/Loop/Ki", "scale": 0.01},
    },
}


def make_certificate(folder, name, password=None):
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.DNSName("localhost")]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
    lock = serialization.NoEncryption()
    if password:
        lock = serialization.BestAvailableEncryption(password.encode())
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, form, lock))


@contextmanager
def running(folder):
    """Yields a function that changes the server's values and returns them all, and the rig."""
    require(shutil.which("node") and (MODULES / "node-opcua").exists(), "node-opcua")
    for name in ("server", "client", "user"):
        make_certificate(folder, name, PASSWORD if name == "user" else None)
    command = ["node", Path(__file__).with_suffix(".js"), folder, PASSWORD]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"NODE_PATH": MODULES}, **pipes) as process:

        def answer():
            return json.loads(next(line for line in process.stdout if line[:5] == "peer ")[5:])

        def tell(**changes):
            print(json.dumps(changes), file=process.stdin, flush=True)
            return answer()

        try:
            rig = quick_rig(folder, KEYS | {"url": f"opc.tcp://127.0.0.1:{answer()}"})
            yield tell, changed(rig, parameters={"ki": {"step": 0.01}})
        finally:
            process.kill()
