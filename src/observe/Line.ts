import type { LogLevel } from "../config/variables/variables.js"

/** One line of the log. A line with a topic is about a trouble that may last, and throttle.ts holds back its repeats. */
export type Line = readonly [level: LogLevel, text: string, topic?: string]
