// An ATS of flat tags on node-opcua, which answers only four nodes at a time and is strict about types.
// Arguments: the port and a PKI folder. Each line of input makes it print its set-points.
import { createInterface } from "node:readline";
import { opcua, trustList } from "./stack.js";

const [port, folder] = process.argv.slice(2);
const server = new opcua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: Number(port),
  serverCertificateManager: trustList(`${folder}/server`),
  userCertificateManager: trustList(`${folder}/users`),
  serverCapabilities: { operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 2 } },
});
await server.initialize();

const space = server.engine.addressSpace;
const namespace = space.registerNamespace("urn:vendor");
function add(name, dataType, value, accessLevel, wireType = dataType) {
  const place = { organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s=${name}` };
  const node = namespace.addVariable({ ...place, dataType, accessLevel, userAccessLevel: accessLevel });
  node.setValueFromSource({ dataType: wireType, value });
  return node;
}
add("Clock", "DateTime", new Date("2026-07-01T11:00:00Z"), "CurrentRead");
add("Train", "String", "1E01", "CurrentRead");
add("Block", "UInt32", 106, "CurrentRead");
const both = "CurrentRead | CurrentWrite";
const setPoints = [
  add("Watchdog", "Boolean", true, both),
  add("Dwell", "Duration", 99000, both, "Double"),
  add("Leave", "UtcTime", new Date(0), both, "DateTime"),
  add("Level", "String", "AUTO", both),
];

await server.start();
console.log(JSON.stringify({ serving: true }));
for await (const _ of createInterface({ input: process.stdin })) {
  const values = setPoints.map((node) => [node.browseName.name, node.readValue().value.value]);
  console.log(JSON.stringify(Object.fromEntries(values)));
}
process.exit();
