// Calls to the public API. A request is {method, path, body or file}, which curl.js can spell.
// It may also ask for a `job`, for `csv`, or to apply only to one `version` of a series.
// Its `label` names the data, in case it becomes a job.

import { apiKey, askForKey } from "./key.js";

const KEPT = /^v1\/(series|observations|plans|overrides|runs)\b(?!.*\/forecast$)/;
const unanswered = new Map(); // the Idempotency-Key of each write that may have taken effect

export const get = (path, query) => ({ method: "GET", path: withQuery(path, query) });
export const post = (path, body) => ({ method: "POST", path, body });
export const put = (path, body) => ({ method: "PUT", path, body });
export const patch = (path, body) => ({ method: "PATCH", path, body });
export const remove = (path) => ({ method: "DELETE", path });
export const seriesPath = (id) => `v1/series/${encodeURIComponent(id)}`;
export const runPath = (name) => `v1/runs/${encodeURIComponent(name)}`;
export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;
export const urlOf = (request) => new URL(request.path, document.baseURI).href;

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export function headersOf({ body, file, job, csv, version, label }) {
  return {
    ...(body && { "Content-Type": "application/json" }),
    ...(file && { "Content-Type": "application/octet-stream" }),
    ...(job && { Prefer: "respond-async" }),
    ...(label && { "Priorcast-Label": encodeURIComponent(label.toWellFormed()) }),
    ...(csv && { Accept: "text/csv" }),
    ...(version && { "If-Match": `"${version}"` }),
  };
}

async function answerOf(response) {
  if (response.status === 204) return null;
  if (!response.headers.get("Content-Type").startsWith("text/csv")) return response.json();
  const warnings = JSON.parse(response.headers.get("Priorcast-Warnings") ?? "[]");
  return { text: await response.text(), warnings };
}

/** What tells a write from any other, or null for a request that changes nothing. */
function identityOf({ method, path, body, file }) {
  if (method === "GET" || !KEPT.test(path)) return null;
  return JSON.stringify([method, path, body, file && [file.name, file.size, file.lastModified]]);
}

/** A write keeps its key until it is answered, so sending it again cannot double it. */
function keyOf(write) {
  // randomUUID is kept from pages that are neither local nor on HTTPS.
  const fresh = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
  return unanswered.set(write, unanswered.get(write) ?? fresh()).get(write);
}

/** The answer. A refusal is thrown as an Error with the problem's detail and `code`. */
export async function send(request, signal) {
  const [key, write] = [apiKey(), identityOf(request)];
  const lost = (error) => {
    const advice = write ? " It is safe to send this again." : "";
    throw signal?.aborted
      ? error
      : new Error(`The service did not answer. Is it still running?${advice}`);
  };
  const response = await fetch(urlOf(request), {
    method: request.method,
    headers: {
      ...headersOf(request),
      ...(key && { Authorization: `Bearer ${key}` }),
      ...(write && { "Idempotency-Key": keyOf(write) }),
    },
    body: request.file ?? JSON.stringify(request.body),
    signal,
  }).catch(lost);
  const answer = response.ok && (await answerOf(response).catch(lost));
  if (response.status < 500 && ![408, 429].includes(response.status)) unanswered.delete(write);
  if (response.ok) return answer;
  if (response.status === 401) {
    const why = key ? "That key is unknown or revoked." : "This service needs a key.";
    if (await askForKey(why)) return send(request, signal);
  }
  const { detail, code, remedies } = await response.json().catch(() => ({}));
  const error = new Error(detail ?? `The service answered with status ${response.status}.`);
  throw Object.assign(error, { code, remedies, status: response.status });
}

/** Every stored series that a query for /v1/series chooses. */
export async function allSeries(query, signal) {
  const all = [];
  for (let cursor = ""; cursor !== null;) {
    const page = await send(get("v1/series", { ...query, limit: 10_000, cursor }), signal);
    all.push(...page.series);
    cursor = page.next_cursor;
  }
  return all;
}

/** Wait for a job to end, however it ends, telling `onchange` how it stands about twice a second. */
export async function follow(id, signal, onchange) {
  for (let wait = 0; ; wait = 0.5) {
    const job = await send(get(jobPath(id), { wait }), signal);
    onchange(job);
    if (!["queued", "running"].includes(job.status)) return job;
  }
}

/**
 * As `send`, but work that becomes a job is waited for, unless the request asked for a job. If it is
 * abandoned, a write goes on and other work ends.
 */
export async function compute(request, signal, onprogress) {
  if (request.job) return send(request, signal);
  const answer = await send(request, signal).catch((error) => {
    if (!error.message.includes("Prefer: respond-async")) throw error;
    return send(Object.assign(request, { job: true }), signal);
  });
  if (answer?.status !== "queued") return answer;
  await follow(answer.id, signal, onprogress).catch(async (error) => {
    if (signal.aborted && !identityOf(request)) await send(remove(jobPath(answer.id)));
    throw error;
  });
  return send({ ...get(`${jobPath(answer.id)}/result`), csv: request.csv }, signal);
}
