import { webcrypto } from "node:crypto";
import opcua from "node-opcua";

globalThis.crypto ??= webcrypto; // Node 18 has it only as a module

export { opcua };
export const trustList = (rootFolder) =>
  new opcua.OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false });
