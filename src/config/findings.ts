/** Something to tell the operator about the configuration. Any error stops the launcher from starting. */
export interface Finding {
  readonly level: "warn" | "error"
  readonly message: string
}

/** Collects findings, so that all of them can be reported together. A repeat is kept once. */
export class Findings {
  readonly #byMessage = new Map<string, Finding>()

  constructor(earlier: ReadonlyArray<Finding> = []) {
    for (const finding of earlier) this.#byMessage.set(finding.message, finding)
  }

  warn(message: string): void {
    this.#byMessage.set(message, { level: "warn", message })
  }

  error(message: string): void {
    this.#byMessage.set(message, { level: "error", message })
  }

  get all(): ReadonlyArray<Finding> {
    return [...this.#byMessage.values()]
  }
}

export const messagesOf = (findings: ReadonlyArray<Finding>, level: Finding["level"]): ReadonlyArray<string> =>
  findings.filter((finding) => finding.level === level).map(({ message }) => message)

/** Outside text as it appears in a message: quoted, and short. */
export const quoted = (text: string): string => JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text)
