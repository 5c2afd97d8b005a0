// A node-opcua server with a PI loop on the quick rig's plant. It prints its port, and serves.
// It shares no code with the project. Each line on standard input is answered by a report.
"use strict";
const { X509Certificate } = require("crypto");
const fs = require("fs");
const path = require("path");
const readline = require("readline");
const ua = require("node-opcua");

const folder = process.argv[2];
const say = (answer) => process.stdout.write(`peer ${JSON.stringify(answer)}\n`);
const loop = {
  Kp: 0.25, Ki: 1600, Setpoint: 0, Mode: "off", Enable: false, Response: 0, Effort: 0,
  Locked: 0.25, Store: false, Stored: false, Serial: "S-0042", Table: [1, 2],
  quality: "Good", latency: 0,
};
let integral = 0;
let time = performance.now();

function catchUp() {
  const isOn = loop.Enable && loop.Mode === "auto";
  if (!isOn) {
    loop.Response = loop.Effort = integral = 0;
    time = performance.now();
  }
  for (; time + 1 <= performance.now(); time += 1) {
    const error = loop.Setpoint - loop.Response;
    integral += (loop.Ki / 100) * error * 0.001;
    loop.Effort = Math.min(Math.max(loop.Kp * error + integral, -10), 10);
    loop.Response += ((loop.Effort - loop.Response) * 0.001) / 0.025;
  }
}

function add(namespace, parent, name, type, isWritable) {
  const access = isWritable ? "CurrentRead | CurrentWrite" : "CurrentRead";
  const isArray = Array.isArray(loop[name]);
  const arrayType = isArray ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar;
  const read = () => {
    catchUp();
    const isSensor = name === "Response";
    return new ua.DataValue({
      value: { dataType: type, arrayType, value: loop[name] },
      statusCode: ua.StatusCodes[isSensor ? loop.quality : "Good"],
      sourceTimestamp: new Date(Date.now() - (isSensor ? loop.latency : 0)),
      serverTimestamp: new Date(),
    });
  };
  const write = async (written) => {
    if (name === "Kp" && written.value.value > 1) return ua.StatusCodes.BadOutOfRange;
    catchUp();
    loop[name] = written.value.value;
    loop.Stored ||= loop.Store;
    return ua.StatusCodes.Good;
  };
  namespace.addVariable({
    componentOf: parent, browseName: name, nodeId: `s=Loop.${name}`, dataType: type,
    valueRank: isArray ? 1 : -1, accessLevel: access, userAccessLevel: access,
    minimumSamplingInterval: 10,
    value: isWritable ? { timestamped_get: read, timestamped_set: write } : { timestamped_get: read },
  });
}

async function main() {
  const trusting = (name) => new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name) });
  const server = new ua.OPCUAServer({
    port: 0, host: "127.0.0.1", hostname: "127.0.0.1",
    serverInfo: { applicationUri: "urn:test:server" },
    certificateFile: path.join(folder, "server.pem"),
    privateKeyFile: path.join(folder, "server.key"),
    serverCertificateManager: trusting("applications"),
    userCertificateManager: trusting("users"),
    userManager: { isValidUser: (user, password) => user === "tuner" && password === process.argv[3] },
  });
  await server.initialize();
  const certificate = (name) =>
    new X509Certificate(fs.readFileSync(path.join(folder, `${name}.pem`))).raw;
  await server.serverCertificateManager.trustCertificate(certificate("client"));
  await server.userCertificateManager.trustCertificate(certificate("user"));
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:test:plc");
  const plc = namespace.addFolder(space.rootFolder.objects, { browseName: "PLC" });
  const block = namespace.addObject({ organizedBy: plc, browseName: "Loop" });
  const writable = {
    Kp: "Float", Ki: "UInt16", Setpoint: "Double", Mode: "String", Enable: "Boolean", Store: "Boolean",
  };
  const shown = {
    Response: "Float", Effort: "Double", Locked: "Float", Stored: "Boolean", Serial: "String",
    Table: "Double",
  };
  for (const [name, type] of Object.entries({ ...writable, ...shown })) {
    add(namespace, block, name, type, name in writable);
  }
  await server.start();
  say(server.endpoints[0].port);
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { dropSessions, ...changes } = JSON.parse(line);
    Object.assign(loop, changes);
    for (const session of dropSessions ? Object.values(server.engine._sessions) : []) {
      await server.engine.closeSession(session.authenticationToken, true, "Timeout");
    }
    say(loop);
  }
  process.exit(0);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
