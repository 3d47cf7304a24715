// Usage: node scripts/layout.mjs FOLDER
// Lays out the built launcher under FOLDER as the image has it. The Dockerfile's last stage copies from there.
import { chmodSync, cpSync, mkdirSync, readdirSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { ROOT } from "./lib/project.mjs"

const HOME = "/opt/task-runner-launcher"
const COMMAND = "/usr/local/bin/task-runner-launcher"

const [folder] = process.argv.slice(2)
if (!folder) {
  console.error("Name the folder to fill: node scripts/layout.mjs FOLDER")
  process.exit(1)
}

const home = join(folder, HOME)
cpSync(join(ROOT, "dist"), home, { recursive: true })
cpSync(join(ROOT, "LICENSE"), join(home, "LICENSE"))

// The distroless image has no `env`, so Node is named outright.
const command = join(folder, COMMAND)
mkdirSync(dirname(command), { recursive: true })
writeFileSync(command, `#!/usr/local/bin/node\nrequire("${HOME}/main.js")\n`)

// The image's user owns none of this, whatever the umask was.
for (const name of readdirSync(home)) chmodSync(join(home, name), 0o644)
for (const path of [home, command]) chmodSync(path, 0o755)
