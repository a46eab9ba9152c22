export type Redact = (text: string) => string;

/** Shorter values, such as "true" or a port, are no secrets and would blot out ordinary words. */
const SHORTEST_SECRET = 8;

/** Replaces each secret, also where it is URL-encoded or JSON-escaped. */
export function createRedactor(secrets: Iterable<string>): Redact {
  const spellings = [...secrets]
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .flatMap((secret) => [secret, encodeURIComponent(secret.toWellFormed()), JSON.stringify(secret).slice(1, -1)]);
  const longestFirst = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((clean, secret) => clean.replaceAll(secret, '[redacted]'), text);
}
