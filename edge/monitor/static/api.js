// The monitor answered, and said no.
export class Refusal extends Error {}

export async function ask(path, query = {}, options = {}) {
  const url = `api/${path}?${new URLSearchParams(query)}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(15000), ...options });
  const content = await response.json();
  if (!response.ok) throw new Refusal(content.error);
  return content;
}

export function post(path, content) {
  const headers = { "Content-Type": "application/json" };
  return ask(path, {}, { method: "POST", headers, body: JSON.stringify(content) });
}
