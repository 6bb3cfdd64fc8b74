// Asking the view's server.

const PATIENCE_MS = 8000;

/** The server answered, and its message says why it has nothing to give. */
export class Refusal extends Error {}

export async function get(path) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!reply.ok) throw new Refusal(await reply.text());
  return reply.json();
}
