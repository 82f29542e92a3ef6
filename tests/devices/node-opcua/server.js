// An oven behind node-opcua, on loopback: a gain of 2, from valve to temperature. Its lag is
// far shorter than a test's sample time, so that ticks which come late cannot change the fitted gain.
// It takes its certificate folder as its argument, and ends when its standard input does.
import { createHash } from "node:crypto";
import { createServer } from "node:net";
import opcua from "node-opcua";

const { DataType, DataValue, MessageSecurityMode, SecurityPolicy, StatusCodes } = opcua;
const [GAIN, LAG_S, STORED] = [2, 0.005, 2500];
const HISTORY_START = Date.UTC(2030, 0, 1);

function freePort() {
  return new Promise((resolve) => {
    const probe = createServer().listen(0, "127.0.0.1", () => {
      const { port } = probe.address();
      probe.close(() => resolve(port));
    });
  });
}

const manager = (name) =>
  new opcua.OPCUACertificateManager({
    rootFolder: `${process.argv[2]}/${name}`,
    automaticallyAcceptUnknownCertificate: true,
  });
const port = await freePort();
const server = new opcua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port,
  serverCertificateManager: manager("server"),
  userCertificateManager: manager("users"),
  securityPolicies: [SecurityPolicy.None, SecurityPolicy.Basic256Sha256],
  securityModes: [MessageSecurityMode.None, MessageSecurityMode.SignAndEncrypt],
  // With one session, that of a crashed run keeps its recovery out until it has expired.
  serverCapabilities: { maxSessions: 1, operationLimits: { maxNodesPerRead: 200 } },
  userManager: { isValidUser: (name, password) => name === "ann" && password === "s3cret wörd" },
});
await server.initialize();
const space = server.engine.addressSpace;
const own = space.getOwnNamespace();
const oven = own.addObject({ organizedBy: space.rootFolder.objects, browseName: "Oven" });

let [valve, temperature, movedAt] = [40, 80, performance.now()];
function advance() {
  const now = performance.now();
  temperature += (GAIN * valve - temperature) * -Math.expm1((movedAt - now) / 1000 / LAG_S);
  movedAt = now;
  return temperature + 0.02 * (Math.random() - 0.5);
}

function analog(name, dataType, value, more = {}) {
  return own.addAnalogDataItem({
    componentOf: oven,
    browseName: name,
    nodeId: `s=Oven.${name}`,
    dataType,
    minimumSamplingInterval: 0,
    engineeringUnitsRange: { low: 0, high: 200 },
    engineeringUnits: opcua.standardUnits.degree_celsius,
    accessLevel: value.set ? "CurrentRead | CurrentWrite" : "CurrentRead",
    userAccessLevel: value.set ? "CurrentRead | CurrentWrite" : "CurrentRead",
    value,
    ...more,
  });
}

const variant = (dataType, value) => new opcua.Variant({ dataType, value });
const setValve = ({ value }) => {
  advance();
  valve = value;
  return StatusCodes.Good;
};
analog(
  "valve",
  "Float",
  { get: () => variant(DataType.Float, valve), set: setValve },
  { engineeringUnitsRange: { low: 0, high: 100 }, engineeringUnits: opcua.standardUnits.percent },
);
analog("temperature", "Double", { get: () => variant(DataType.Double, advance()) });
for (const [name, statusCode] of [
  ["broken", StatusCodes.BadSensorFailure],
  ["doubtful", StatusCodes.UncertainLastUsableValue],
  ["forced", StatusCodes.GoodLocalOverride],
  ["saturated", StatusCodes.makeStatusCode(StatusCodes.Good, "InfoTypeDataValue | LimitHigh")],
]) {
  const value = variant(DataType.Double, 81.5);
  analog(name, "Double", { timestamped_get: () => new DataValue({ value, statusCode }) });
}

const many = own.addObject({ organizedBy: space.rootFolder.objects, browseName: "Many" });
for (let n = 0; n < 500; n++) {
  const value = variant(DataType.Double, n);
  own.addVariable({ componentOf: many, browseName: `t${n}`, nodeId: `s=t${n}`, dataType: "Double", value });
}

// A value a second from the start of 2030. Each is its own number, and the tenth is bad.
const logged = own.addVariable({
  componentOf: oven,
  browseName: "logged",
  nodeId: "s=Oven.logged",
  dataType: "Double",
});
space.installHistoricalDataNode(logged, { maxOnlineValues: 2 * STORED });
for (let n = 0; n < STORED; n++) {
  const status = n === 10 ? StatusCodes.UncertainLastUsableValue : StatusCodes.Good;
  logged.setValueFromSource(variant(DataType.Double, n), status, new Date(HISTORY_START + 1000 * n));
}

await server.start();
const sha256 = createHash("sha256").update(server.getCertificate()).digest("hex");
console.log(JSON.stringify({ url: `opc.tcp://127.0.0.1:${port}`, sha256 }));
process.stdin.on("end", () => process.exit()).resume();
