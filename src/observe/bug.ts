import { readFileSync } from "node:fs"
import { SourceMap } from "node:module"
import { dirname } from "node:path"
import { ifPossible } from "../lib/errors.js"

const MAX_FRAMES = 6
const FRAME = /^\s+at (?:.*? \()?(.+):(\d+):(\d+)\)?$/

/** The maps are as large as the bundles, so they are read only here, and not kept. */
const mapOf = (bundle: string): SourceMap | undefined =>
  ifPossible(() => new SourceMap(JSON.parse(readFileSync(`${bundle}.map`, "utf8"))))

const inSource = (frames: ReadonlyArray<string>): ReadonlyArray<string> => {
  const maps = new Map<string, SourceMap | undefined>()
  return frames.map((frame) => {
    const [, file = "", line, column] = FRAME.exec(frame) ?? []
    if (dirname(file) === __dirname && !maps.has(file)) maps.set(file, mapOf(file))
    const origin = maps.get(file)?.findEntry(Number(line) - 1, Number(column) - 1)
    return origin && "originalSource" in origin
      ? `at ${origin.originalSource.replace("../", "")}:${origin.originalLine + 1}:${origin.originalColumn + 1}`
      : frame.trim()
  })
}

/** One line on a defect, with its innermost frames as places in src/. */
export const describeBug = (error: unknown): string => {
  const lines = ((error instanceof Error && error.stack) || String(error)).split("\n")
  const frames = inSource(lines.filter((line) => FRAME.test(line)))
  // Effect's own frames would crowd out the launcher's.
  const relevant = frames.filter((frame, index) => index === 0 || !frame.includes("node_modules/"))
  return `Bug in the launcher, please report it: ${[lines[0], ...relevant.slice(0, MAX_FRAMES)].join(" ")}`
}
