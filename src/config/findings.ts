/** Something to tell the operator about the configuration. Any error stops the launcher from starting. */
export interface Finding {
  readonly level: "warn" | "error"
  readonly message: string
}

const MAX_PER_LEVEL = 100

/** Collects findings, so that they can be reported together: each once, and up to 100 of a level. */
export class Findings {
  readonly #byMessage = new Map<string, Finding>()
  readonly #counts = { warn: 0, error: 0 }

  constructor(earlier: ReadonlyArray<Finding> = []) {
    for (const { level, message } of earlier) this.#add(level, message)
  }

  #add(level: Finding["level"], message: string): void {
    if (this.#byMessage.has(message) || this.#counts[level] > MAX_PER_LEVEL) return
    const isOneTooMany = ++this.#counts[level] > MAX_PER_LEVEL
    const kept = isOneTooMany ? `Further ${level === "warn" ? "warnings" : "errors"} are left out.` : message
    this.#byMessage.set(kept, { level, message: kept })
  }

  warn(message: string): void {
    this.#add("warn", message)
  }

  error(message: string): void {
    this.#add("error", message)
  }

  /** Whether further warnings would be left out. */
  get isFull(): boolean {
    return this.#counts.warn > MAX_PER_LEVEL
  }

  get all(): ReadonlyArray<Finding> {
    return [...this.#byMessage.values()]
  }
}

export const messagesOf = (findings: ReadonlyArray<Finding>, level: Finding["level"]): ReadonlyArray<string> =>
  findings.filter((finding) => finding.level === level).map(({ message }) => message)

export const hasError = (findings: ReadonlyArray<Finding>): boolean => findings.some(({ level }) => level === "error")

/** Outside text as it appears in a message: quoted, and short. */
export const quoted = (text: string): string => JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text)
