// Makes text from outside safe to print.

// Control characters but for tab and line feed, line separators, and the marks that reorder text.
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const HARMFUL = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g

/** Remembered, or binary output would make a string for every byte. */
const spellings = new Map<string, string>()

const spelledOut = (character: string): string => {
  const known = spellings.get(character)
  if (known !== undefined) return known
  const code = character.charCodeAt(0).toString(16)
  const spelling = code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`
  spellings.set(character, spelling)
  return spelling
}

/** Spells out each character that could steer a terminal or forge a log line. Line feeds stay. */
export const escapeLines = (text: string): string => text.replace(HARMFUL, spelledOut)

/** Escapes line ends too, for text that has to stay one line. */
export const escapeLine = (text: string): string => escapeLines(text).replaceAll("\n", "\\n")

/** Hides what follows "=" in a flag or a name, since it could be a secret. */
export const withoutValue = (text: string): string => text.replace(/=.*/s, "=...")

/** A command as messages show it: arguments that were written into it could be secrets. */
export const withoutArguments = (command: string): string => withoutValue(command.trim().replace(/\s.*/s, " ..."))

/** Hides a secret in the launcher's own text, where it has got by a mistake. A short one would match ordinary words. */
export const withoutSecret = (text: string, secret: string): string =>
  secret.length < 12 ? text : text.replaceAll(secret, "[hidden]")
