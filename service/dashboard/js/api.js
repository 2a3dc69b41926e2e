// The public HTTP API. URLs are relative, so that the page also works under a proxy's prefix.

const TOKEN_KEY = "gfmartini.token";
const NO_ANSWER = "The server did not answer. Check the connection and try again.";
const BROKE_OFF =
  "The upload broke off. Check the connection, and that the file is not a folder or still being written.";
const POLL_TIMEOUT_MS = 5000;

export class ApiError extends Error {
  /** `status` is 0 if there was no answer. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** The token lasts as long as the tab. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

const authorization = () => (token.get() ? { Authorization: `Bearer ${token.get()}` } : {});

function refusal(status, problem) {
  if (status === 401) dispatchEvent(new Event("unauthorized"));
  return new ApiError(status, problem?.detail ?? `The server answered with status ${status}.`);
}

function noAnswer() {
  throw new ApiError(0, NO_ANSWER);
}

async function request(path, reader, { headers, ...init } = {}) {
  const all = { ...authorization(), ...headers };
  const response = await fetch(path, { ...init, headers: all }).catch(noAnswer);
  if (!response.ok) throw refusal(response.status, await response.json().catch(() => null));
  return response[reader]().catch(noAnswer);
}

export const getJson = (path) =>
  request(path, "json", { signal: AbortSignal.timeout(POLL_TIMEOUT_MS) });
export const getSlowly = (path) => request(path, "json");
export const postForm = (path, body, signal) =>
  request(path, "json", { method: "POST", body, signal });
export const putFile = (path, body) => request(path, "json", { method: "PUT", body });
export const getBlob = (path) => request(path, "blob");
export const getBytes = (path) => request(path, "arrayBuffer");
export const remove = (path) => request(path, "text", { method: "DELETE" });

export function send(method, path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  const reader = method === "DELETE" ? "text" : "json";
  return request(path, reader, { method, headers, body: JSON.stringify(body), signal });
}

export const post = (path, body) => send("POST", path, body);

/** Resolves to the job, or to null if `signal` stops it. `fetch` cannot report upload progress. */
export function upload(form, idempotencyKey, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    xhr.open("POST", "v1/jobs");
    const headers = { ...authorization(), "Idempotency-Key": idempotencyKey };
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, value);
    xhr.responseType = "json";
    xhr.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    xhr.onload = () =>
      xhr.status === 202 ? resolve(xhr.response) : reject(refusal(xhr.status, xhr.response));
    xhr.onerror = () => reject(new ApiError(0, BROKE_OFF));
    xhr.onabort = () => resolve(null);
    signal.onabort = () => xhr.abort();
    xhr.send(form);
  });
}
