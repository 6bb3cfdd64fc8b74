// Asking the view's server.

const PATIENCE_MS = 5000;

/** The server answered, and its message says why it has nothing to give. */
export class Refusal extends Error {}

export async function get(path, patienceMs = PATIENCE_MS) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(patienceMs) });
  if (!reply.ok) throw new Refusal(await reply.text());
  return reply.json();
}
