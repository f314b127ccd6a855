// Reads an ATS with node-opcua, which knows the model only from the server's type definitions.
// Arguments: the server's URL, a PKI folder and the user. It prints what it saw.
import { text } from "node:stream/consumers";
import { opcua, trustList } from "./stack.js";

const [url, folder, userName] = process.argv.slice(2);
const manager = trustList(folder);
await manager.initialize();
const client = opcua.OPCUAClient.create({
  applicationName: "peer",
  securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
  securityPolicy: opcua.SecurityPolicy.Basic256Sha256,
  clientCertificateManager: manager,
  connectionStrategy: { maxRetry: 0 },
});
await client.createDefaultCertificate();
console.log(JSON.stringify({ certificate: client.certificateFile }));
await text(process.stdin); // until the test has put that certificate on the server's trust list

await client.connect(url);
const login = { type: opcua.UserTokenType.UserName, userName, password: process.env.PEER_PASSWORD };
const session = await client.createSession(login);
const ns = (await session.readNamespaceArray()).indexOf("urn:metropace:ats:1");
const read = async (name) => (await session.read({ nodeId: `ns=${ns};s=Ats.${name}` })).value.value;
const seen = { traffic: await read("Traffic"), timetable: await read("Timetable"), day: await read("ServiceDayStart") };

const command = await session.constructExtensionObject(opcua.coerceNodeId(`ns=${ns};i=3008`), {
  train: "T1",
  trip: "101",
  stop: "Luz",
  earliestDeparture: 21640.5,
  level: 2,
  sequence: opcua.coerceInt64(7),
  expiry: 21700,
  epoch: opcua.coerceInt64(1_800_000_000_000),
  reason: "headway",
});
const answer = await session.call({
  objectId: `ns=${ns};s=Ats`,
  methodId: `ns=${ns};s=Ats.SendCommands`,
  inputArguments: [{ dataType: "ExtensionObject", arrayType: opcua.VariantArrayType.Array, value: [command] }],
});
console.log(JSON.stringify({ ...seen, outcomes: [...answer.outputArguments[0].value] }));
await session.close();
await client.disconnect();
await manager.dispose();
