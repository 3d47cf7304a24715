// The troubleshooting page has the further remedies for a warning, in a row that starts with the warning's words.
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { ROOT } from "../../scripts/lib/project.mjs"

const page = readFileSync(join(ROOT, "docs/troubleshooting.md"), "utf8")

export const ROWS = [...page.matchAll(/^\| (`[^|]+) \| (.*) \|$/gm)].map(([, first, advice]) => ({
  words: [...first.matchAll(/`([^`]+)`/g)].map(([, words]) => words),
  advice,
}))

/** A warning, and then what its reader finds by searching that page for its words. */
export const withFurtherRemedies = (warning) =>
  [
    warning,
    ...ROWS.filter(({ words }) => words.some((some) => warning.includes(some))).map(({ advice }) => advice),
  ].join(" ")
