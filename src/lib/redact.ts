/** Hides what follows "=" in a flag or a name, since it could be a secret. */
export const withoutValue = (text: string): string => text.replace(/=.*/s, "=...")

/** A command as messages show it: arguments that were written into it could be secrets. */
export const withoutArguments = (command: string): string => withoutValue(command.trim().replace(/\s.*/s, " ..."))

/** Hides a secret in the launcher's own text, where it has got by a mistake. A short one would match ordinary words. */
export const withoutSecret = (text: string, secret: string): string =>
  secret.length < 12 ? text : text.replaceAll(secret, "[hidden]")
