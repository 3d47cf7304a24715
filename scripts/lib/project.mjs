// Where the project's files are, and the install that a fresh clone needs.
import { execFileSync } from "node:child_process"
import { cpSync, existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"

export const ROOT = fileURLToPath(new URL("../..", import.meta.url))
export const MAIN = join(ROOT, "dist/main.js")

/** Copies the built launcher into that folder, unless it is there already, and gives its main file. */
export function copyOfLauncher(folder) {
  const copy = join(folder, "launcher")
  if (!existsSync(copy))
    cpSync(join(ROOT, "dist"), copy, { recursive: true, filter: (path) => !path.endsWith(".boot-cache") })
  return join(copy, "main.js")
}

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"))

/** Runs npm in `cwd`, unaffected by where an outer npm, such as `npm install --global`, was told to install. */
export function npm(cwd, args, env = process.env) {
  const local = ["--prefix", cwd, "--global=false", "--location=project", "--dry-run=false"]
  execFileSync("npm", [...args, ...local, "--no-audit", "--no-fund"], { cwd, env, stdio: ["ignore", 2, 2] })
}

/** Installs the locked dependencies unless each direct one is there at its pinned version. */
export function ensureDependencies() {
  const installed = ([name, version]) => {
    const folder = join(ROOT, "node_modules", name)
    return existsSync(folder) && readJson(folder, "package.json").version === version
  }
  if (Object.entries(readJson(ROOT, "package.json").devDependencies).every(installed)) return
  npm(ROOT, ["ci", "--include=dev", "--ignore-scripts"])
}
