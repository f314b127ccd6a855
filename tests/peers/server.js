// An ATS on node-opcua, built from the published NodeSet2 file. It takes only encrypted links with a user.
// Arguments: the port, a PKI folder, the NodeSet2 file and the user. Each line of input is a new time.
import { createInterface } from "node:readline";
import { opcua, trustList } from "./stack.js";

const [port, folder, nodeset, user] = process.argv.slice(2);
const server = new opcua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: Number(port),
  nodeset_filename: [opcua.nodesets.standard, nodeset],
  securityModes: [opcua.MessageSecurityMode.SignAndEncrypt],
  securityPolicies: [opcua.SecurityPolicy.Basic256Sha256],
  serverCertificateManager: trustList(`${folder}/server`),
  userCertificateManager: trustList(`${folder}/users`),
  allowAnonymous: false,
  userManager: { isValidUser: (name, password) => name === user && password === process.env.PEER_PASSWORD },
});
await server.initialize();

const space = server.engine.addressSpace;
const ns = space.getNamespaceIndex("urn:metropace:ats:1");
const node = (name) => space.findNode(`ns=${ns};s=Ats.${name}`);
function publish(name, fields) {
  const value = space.constructExtensionObject(space.findDataType(`Ats${name}`, ns), fields);
  node(name).setValueFromSource({ dataType: "ExtensionObject", value });
}
const publishTraffic = (time) =>
  publish("Traffic", {
    time,
    timetableVersion: 4,
    trains: [
      {
        ...{ train: "T2", trip: "102", stop: "Butantã", track: "2", atStop: false, ready: true },
        ...{ position: 8000, speed: 17.5, arrival: 21500, departure: 21530, time: 21609, quality: 1 },
      },
    ],
    restrictions: [{ track: "1", start: 9500, end: 9800, speed: 7 }],
  });

const calls = [
  { stop: "Luz", arrival: 21600, departure: 21630 },
  { stop: "República", arrival: 21720, departure: 21745 },
];
publish("Timetable", { version: 4, trips: [{ id: "101", route: "west", train: "T1", calls }] });
publishTraffic(21610);
node("SendCommands").bindMethod(async ([commands], _context) => {
  console.log(JSON.stringify({ commands: commands.value }));
  const tooLate = commands.value.map(() => 3);
  const outcomes = { dataType: "Int32", arrayType: opcua.VariantArrayType.Array, value: tooLate };
  return { statusCode: opcua.StatusCodes.Good, outputArguments: [outcomes] };
});

await server.start();
console.log(JSON.stringify({ certificate: server.certificateFile }));
for await (const line of createInterface({ input: process.stdin })) publishTraffic(Number(line));
process.exit();
