// Talking to the twin service. Paths are relative, so the page also works behind a gateway's prefix.

const SILENCE_MS = 12000;
const MAX_RETRY_MS = 4000;

/** The polls that are waiting for their next turn, which comes at once when the stream opens. */
const waiting = new Map();

export class Refusal extends Error {
  constructor(status, problem) {
    super(problem?.detail ?? `The service answered ${status}`);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;
export const setToken = (token) => sessionStorage.setItem("token", token.replace(/[^\x21-\x7e]/g, ""));

async function send(path, options = {}) {
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};
  const response = await fetch(path, { ...options, headers: { ...headers, "Content-Type": "application/json" } });
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => null));
  return response;
}

export async function ask(id, rest = "", body = undefined) {
  const options = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await send(`twin/${encodeURIComponent(id)}${rest}`, {
    ...options,
    signal: AbortSignal.timeout(5000),
  });
  return response.json();
}

/** Gets `path` now and then, for as long as the page is seen. An answer with the same ETag is not passed on again. */
export async function poll(path, everyMs, onAnswer) {
  for (let etag = null; ; ) {
    const response = document.hidden
      ? null
      : await send(path, { signal: AbortSignal.timeout(30000) }).catch(() => null);
    const latest = response?.headers.get("ETag");
    const answer = response && (!latest || latest !== etag) ? await response.json().catch(() => null) : null;
    if (answer) {
      etag = latest;
      onAnswer(answer);
    }
    await new Promise((resume) => {
      setTimeout(resume, everyMs);
      waiting.set(path, resume);
    });
  }
}

/** Follows the event stream, reconnecting by itself, until the service wants a token. Returns that refusal. */
export async function follow(onDigest, onState) {
  for (let pause = 250; ; pause = Math.min(2 * pause, MAX_RETRY_MS)) {
    try {
      await read(onDigest, () => {
        pause = 250;
        onState("live", "Live");
        for (const resume of waiting.values()) resume();
      });
      onState("lost", "The stream ended; reconnecting");
    } catch (error) {
      if (error.status === 401) return error;
      onState("lost", `${error instanceof Refusal ? error.message : "No answer from the service"}; retrying`);
    }
    await new Promise((resume) => setTimeout(resume, pause));
  }
}

// EventSource cannot send a token, so the stream is read by hand.
async function read(onDigest, onOpen) {
  const watchdog = new AbortController();
  let timer = setTimeout(() => watchdog.abort(), SILENCE_MS);
  try {
    const response = await send("events", { signal: watchdog.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    onOpen();
    for (let rest = ""; ;) {
      const { value, done } = await reader.read();
      if (done) return;
      clearTimeout(timer);
      timer = setTimeout(() => watchdog.abort(), SILENCE_MS);
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      for (const line of lines) if (line.startsWith("data: ")) onDigest(JSON.parse(line.slice(6)));
    }
  } finally {
    clearTimeout(timer);
    watchdog.abort();
  }
}
