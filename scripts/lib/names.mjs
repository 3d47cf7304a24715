// Host names for one process, from a hosts file of its own. No name server is asked. It needs root.
import { writeFileSync } from "node:fs"
import { join } from "node:path"

/** The file is overwritten in place and at one size, so that no look-up finds it empty. */
const SIZE = 8192

let addresses = 0

/** An address of the loopback that has not been given before. */
export const newAddress = () => `127.0.${1 + Math.floor(addresses / 250)}.${1 + (addresses++ % 250)}`

export class Names {
  constructor(folder) {
    this.hosts = join(folder, "hosts")
    const sources = join(folder, "nsswitch.conf")
    writeFileSync(sources, "hosts: files\n")
    writeFileSync(this.hosts, "")
    this.set({})
    const script = 'mount --bind "$0" /etc/hosts && mount --bind "$1" /etc/nsswitch.conf && shift && exec "$@"'
    /** The words that start a command with these names. */
    this.wrapper = ["unshare", "--mount", "sh", "-c", script, this.hosts, sources]
  }

  /** Replaces all names, as in `{ worker: ["127.0.0.2", "127.0.0.3"] }`. */
  set(names) {
    const lines = Object.entries({ localhost: ["127.0.0.1"], ...names }).flatMap(([name, hosts]) =>
      hosts.map((host) => `${host} ${name}\n`),
    )
    writeFileSync(this.hosts, `${lines.join("").padEnd(SIZE, "#")}\n`, { flag: "r+" })
  }
}
