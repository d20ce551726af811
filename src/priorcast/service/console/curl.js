// Requests as commands to paste into a shell.

import { headersOf, urlOf } from "./api.js";
import { box, button, disclosure, download, el } from "./dom.js";
import { apiKey } from "./key.js";

const LONGEST_BODY = 20_000; // beyond this a body is unreadable, and soon too long for a shell

const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function command(request, body) {
  const verb = request.method === "GET" ? "" : `-X ${request.method} `;
  const headers = Object.entries(headersOf(request));
  return [
    `curl ${verb}${quote(urlOf(request))}`,
    apiKey() && '-H "Authorization: Bearer $PRIORCAST_KEY"',
    ...headers.map(([name, value]) => `-H ${quote(`${name}: ${value}`)}`),
    request.file && `--data-binary ${quote(`@./${request.file.name}`)}`,
    body && `--data-binary ${body.length > LONGEST_BODY ? "@request.json" : quote(body)}`,
  ]
    .filter(Boolean)
    .join(" \\\n  ");
}

function listing(request) {
  const body = JSON.stringify(request.body);
  const text = el("pre", { tabindex: 0 }, command(request, body));
  const copy = button("Copy", async () => {
    getSelection().selectAllChildren(text);
    // Browsers keep the clipboard from pages that are neither local nor on HTTPS.
    const copied = await navigator.clipboard?.writeText(text.textContent).then(
      () => true,
      () => {},
    );
    copy.textContent = copied ? "Copied" : "Selected: now press Ctrl+C";
  });
  const save = () => download("request.json", body, "application/json");
  const long = body?.length > LONGEST_BODY;
  return box("", text, box("controls", copy, long && button("Save request.json", save)));
}

/** The commands are written only when they are opened, since a body may be large. */
export function curl(requests, title = "Show as curl") {
  const details = disclosure(title);
  details.addEventListener("toggle", () => details.append(...requests.map(listing)), {
    once: true,
  });
  return details;
}
