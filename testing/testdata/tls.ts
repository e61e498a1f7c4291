export { certificates } from "./certificates.ts";
export { tlsListener } from "./tls_listener.ts";
export { showIdentity } from "./tls_handshake.ts";
