// An image's root, put together from files of this machine.
import { execFile, execFileSync } from "node:child_process"
import { appendFileSync, chownSync, cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs"
import { basename, dirname, join } from "node:path"
import { promisify } from "node:util"

const run = promisify(execFile)

export class Root {
  constructor(folder) {
    this.folder = folder
    for (const path of ["/", "/etc", "/root"]) this.mkdir(path)
    execFileSync("install", ["-d", "-m", "1777", join(folder, "tmp")])
    this.user("root", 0, "/root")
  }

  mkdir(path, uid = 0) {
    mkdirSync(join(this.folder, path), { recursive: true })
    chownSync(join(this.folder, path), uid, uid)
    return this
  }

  write(path, text, mode = 0o644) {
    mkdirSync(dirname(join(this.folder, path)), { recursive: true })
    writeFileSync(join(this.folder, path), text, { mode })
    return this
  }

  script(path, text) {
    return this.write(path, text, 0o755)
  }

  user(name, uid, home) {
    appendFileSync(join(this.folder, "etc/passwd"), `${name}:x:${uid}:${uid}::${home}:/bin/sh\n`)
    appendFileSync(join(this.folder, "etc/group"), `${name}:x:${uid}:\n`)
    return this.mkdir(home, uid)
  }

  copy(source, path = source, filter = undefined) {
    cpSync(source, join(this.folder, path), { recursive: true, dereference: true, filter })
    return this
  }

  /** The shared libraries that a program or an add-on needs. */
  librariesOf(file) {
    for (const library of String(execFileSync("ldd", [file])).match(/\/\S+/g) ?? []) {
      if (!existsSync(join(this.folder, library))) this.copy(library)
    }
    return this
  }

  program(source, path = source) {
    return this.copy(source, path).librariesOf(source)
  }

  shell() {
    for (const tool of ["/bin/sh", "/usr/bin/env"]) this.program(tool)
    return this
  }

  /** Node, and the stubs of older libraries that prebuilt add-ons still ask for. */
  node(source) {
    const libc = /\/\S+libc\.so\.6/.exec(execFileSync("ldd", [source]))[0]
    for (const name of ["librt.so.1", "libdl.so.2", "libpthread.so.0"]) this.copy(join(dirname(libc), name))
    return this.program(source, "/usr/local/bin/node")
  }

  /** A package under /usr/local/lib/node_modules, with a command of its name. */
  globalPackage(source, script) {
    const name = basename(source)
    const home = `/usr/local/lib/node_modules/${name}`
    return this.copy(source, home).script(`/usr/local/bin/${name}`, `#!/bin/sh\nexec node ${home}/${script} "$@"\n`)
  }

  /** Makes it an image of that name, with those Dockerfile instructions. */
  async import(name, instructions) {
    const changes = ["ENV PATH=/usr/local/bin:/usr/bin:/bin", ...instructions].flatMap((line) => ["--change", line])
    const archive = `${this.folder}.tar`
    await run("tar", ["--create", "--file", archive, "--directory", this.folder, "."])
    await run("podman", ["import", "--quiet", ...changes, archive, name])
    for (const path of [archive, this.folder]) rmSync(path, { recursive: true })
  }
}
