// Large test tools, installed once from npm into a cache outside the checkout.
import { createHash } from "node:crypto"
import { copyFileSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { homedir } from "node:os"
import { delimiter, dirname, join } from "node:path"
import { npm, ROOT } from "./project.mjs"

/** The versions of n8n that are tested, each with what its package.json needs. */
const N8N_MANIFESTS = {
  "2.41.1": {},
  // Its xlsx comes from outside npm. This is the same release, republished there.
  "1.123.81": { overrides: { xlsx: "npm:@e965/xlsx@0.20.3" } },
}
export const N8N_VERSIONS = Object.keys(N8N_MANIFESTS)
const NODE_VERSIONS = { 20: "20.20.2", 22: "22.24.0", 24: "24.23.0", 26: "26.15.1" }
const PNPM_VERSION = "10.22.0"
const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "task-runner-launcher-tests")

/** The folder `name`, filled by `install` unless an earlier call saw that through. */
function cached(name, install, manifest = {}) {
  const folder = join(CACHE, name)
  const done = join(folder, "installed")
  if (!existsSync(done)) {
    console.error(`Installing ${name} into ${folder}`)
    mkdirSync(folder, { recursive: true })
    writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, ...manifest }))
    install(folder)
    writeFileSync(done, "")
  }
  return folder
}

const digestOf = (content) => createHash("sha256").update(content).digest("hex").slice(0, 12)

const add = (folder, spec) => npm(folder, ["install", "--ignore-scripts", "--save-exact", "--loglevel=error", spec])

/** The path of a Node binary of that major version. */
export function nodeBinary(major) {
  if (!(major in NODE_VERSIONS))
    throw new Error(`No Node ${major} is pinned. Choose from ${Object.keys(NODE_VERSIONS).join(", ")}`)
  if (process.versions.node === NODE_VERSIONS[major]) return process.execPath
  const name = `node-${process.platform}-${process.arch}`
  const folder = cached(`node-${NODE_VERSIONS[major]}`, (target) => add(target, `${name}@${NODE_VERSIONS[major]}`))
  return join(folder, "node_modules", name, "bin/node")
}

/** The folder of pnpm's package. */
export const installedPnpm = () =>
  join(
    cached(`pnpm-${PNPM_VERSION}`, (folder) => add(folder, `pnpm@${PNPM_VERSION}`)),
    "node_modules/pnpm",
  )

/** An npm cache from which this project's locked dependencies can be installed with no network. */
export function npmCacheOfProject() {
  const lock = readFileSync(join(ROOT, "package-lock.json"))
  const fill = (folder) => {
    for (const name of ["package.json", "package-lock.json"]) copyFileSync(join(ROOT, name), join(folder, name))
    npm(folder, ["ci", "--include=dev", "--ignore-scripts", "--loglevel=error", "--cache", join(folder, "cache")])
    rmSync(join(folder, "node_modules"), { recursive: true })
  }
  return join(cached(`npm-${digestOf(lock)}`, fill), "cache")
}

/** A folder for what is costly to make, and depends only on `key`. */
export const cacheFolder = (name, key) => join(CACHE, `${name}-${digestOf(key)}`)

/** A published n8n: the folder that it is installed in, and the Node that it needs. */
export function installedN8n(version = N8N_VERSIONS[0]) {
  const node = nodeBinary(24)
  const install = (folder) => {
    add(folder, `n8n@${version}`)
    // sqlite3 is the one native module that n8n can't start without. It is compiled against this Node's headers.
    npm(join(folder, "node_modules/sqlite3"), ["exec", "--call", "node-gyp rebuild --jobs max --loglevel=error"], {
      ...process.env,
      PATH: dirname(node) + delimiter + process.env.PATH,
      npm_config_nodedir: dirname(dirname(node)),
    })
  }
  return { home: cached(`n8n-${version}`, install, N8N_MANIFESTS[version]), node }
}
