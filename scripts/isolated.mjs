// Usage: node scripts/isolated.mjs COMMAND...
// Installs n8n, then runs the command in a network that has only loopback, so that n8n can't call out.
import { spawnSync } from "node:child_process"
import { installedN8n, N8N_VERSIONS } from "./lib/cache.mjs"

for (const version of N8N_VERSIONS) installedN8n(version)

const wrapper = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
const possible = spawnSync(wrapper[0], [...wrapper.slice(1), "true"]).status === 0
if (!possible)
  console.error("A network namespace needs root and iproute2. Only its settings keep n8n from calling out.")

const [command, ...args] = [...(possible ? wrapper : []), ...process.argv.slice(2)]
process.exitCode =
  spawnSync(command, args, { stdio: "inherit", env: { ...process.env, ISOLATED: possible ? "yes" : "" } }).status ?? 1
