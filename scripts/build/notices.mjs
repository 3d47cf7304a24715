import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { ROOT, readJson } from "../lib/project.mjs"

/** The licence of every package that one of these source files belongs to. */
export function notices(sources) {
  const folders = new Set(sources.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []))
  const sections = [...folders].sort().map((folder) => {
    const { name, version, license } = readJson(ROOT, folder, "package.json")
    const file = readdirSync(join(ROOT, folder)).find((entry) => /^licen[cs]e/i.test(entry))
    if (!file) throw new Error(`${name} is bundled, but has no licence file to pass on.`)
    return `${name} ${version} (${license})\n\n${readFileSync(join(ROOT, folder, file), "utf8").trim()}\n`
  })
  return ["The files in this folder include the following libraries.\n", ...sections].join(`\n${"-".repeat(80)}\n\n`)
}
