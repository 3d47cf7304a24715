// Errors that task code leaves uncaught. The context of the callback that threw tells whose they are.
import { MAX_ERROR_LENGTH } from "../reports.js"

/** An error from task code may be anything, and may throw when it is read. */
const textIn = (read: () => unknown): string => {
  try {
    const value = read()
    return value === undefined || value === null ? "" : String(value)
  } catch {
    return ""
  }
}

/** The error as n8n shows that of a task. */
export const plainError = (error: unknown): { readonly message: string; readonly stack: string } => {
  const stack = textIn(() => Object(error).stack)
  const words = textIn(() => Object(error).message ?? error) || "Unknown error"
  const line = /evalmachine\.<anonymous>:(\d+):/.exec(stack)?.[1]
  return { message: words.slice(0, MAX_ERROR_LENGTH - 20) + (line ? ` [line ${line}]` : ""), stack }
}

/** The last mode on the command line counts, or else the last in NODE_OPTIONS. */
const rejectionMode = (): string | undefined => {
  const options = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ")
  return [...options.matchAll(/--unhandled[-_]rejections[= ]+"?([\w-]+)/g)].at(-1)?.[1]
}

interface StrayHandlers {
  /** Gives whether the error is dealt with. */
  readonly onThrow: (error: unknown) => boolean | undefined
  readonly onRejection: (error: unknown) => void
  readonly onFatal: (error: unknown) => void
}

/** A lasting listener for uncaught errors would keep the runner alive through all of them, so one is added only in time. */
export const watchForStrays = ({ onThrow, onRejection, onFatal }: StrayHandlers): void => {
  process.on("uncaughtExceptionMonitor", (error, origin) => {
    if (origin === "uncaughtException" && onThrow(error)) process.once("uncaughtException", () => {})
    else if (process.listenerCount("uncaughtException") === 0) onFatal(error)
  })
  // In other modes, a listener would overrule the operator's choice.
  if (rejectionMode() === "warn") process.on("unhandledRejection", onRejection)
}
