// The API's stored protocols.

import { putFile, remove, send } from "../api.js";

const route = (kind, name) => `v1/${kind}/${encodeURIComponent(name.trim())}`;
const plain = (name) => name.replace(/\s/g, "").toLowerCase();

/** Case and spaces do not matter, as for the service. */
export const findProtocol = (protocols, name) =>
  protocols.find((one) => one.name === name.trim()) ??
  protocols.find((one) => plain(one.name) === plain(name));

/** Refused if `before`, the protocol as it was read, has changed since. Without it, one is added. */
export async function saveProtocol(name, options, before) {
  if (/^[\s.]*$/.test(name)) throw new Error("Give the protocol’s name.");
  return send("PUT", route("protocols", name), { options, revision: before?.revision ?? "" });
}

export const deleteProtocol = (name) => remove(route("protocols", name));
export const storeSequence = (name, file) => putFile(route("sequences", name), file);
export const removeSequence = (name) => remove(route("sequences", name));
