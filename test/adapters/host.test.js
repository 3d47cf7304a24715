import { mkdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { Either } from "effect"
import { expect } from "vitest"
import { builtIn } from "../../src/config/builtins.js"
import { realHost } from "../../src/config/host.js"
import { test } from "../support/rig.js"

test("reading stops at 1 MiB, even for a file with no end", ({ rig }) => {
  const read = (path) => Either.merge(Either.map(realHost().read(path), ({ length }) => length))
  const sized = (size) => rig.write("file", Buffer.alloc(size))
  expect(read(sized(2 ** 20))).toEqual(2 ** 20)
  expect(read(sized(2 ** 20 + 1))).toBe("EFBIG")
  expect(read("/dev/zero")).toBe("EFBIG")
  expect(read(rig.folder)).toBe("EISDIR")
})

test.for([
  ["in the working directory", "app"],
  ["under an n8n in the working directory", "app/node_modules/n8n"],
  ["under the n8n on PATH", "tools/n8n"],
  ["under an n8n installed beside this Node", "prefix/lib/node_modules/n8n"],
])("the JavaScript runner is found %s", ([, home], { rig }) => {
  const exports = { "./start": { import: "./src/start.ts", require: "./dist/start.js" } }
  rig.write(`${home}/package.json`, "{}")
  rig.write(`${home}/node_modules/@n8n/task-runner/package.json`, JSON.stringify({ exports }))
  const script = rig.write(`${home}/node_modules/@n8n/task-runner/dist/start.js`, "")
  const cwd = join(rig.folder, "app")
  const bin = join(rig.folder, "bin")
  const execPath = join(rig.folder, "prefix/bin/node")
  mkdirSync(bin)
  symlinkSync(rig.write("tools/n8n/bin/n8n", ""), join(bin, "n8n"))

  const entry = builtIn("javascript", { ...realHost(), cwd, execPath, env: { PATH: bin } })
  expect(entry.workdir).toEqual(cwd)
  expect(entry.command).toEqual(execPath)
  expect(entry.args.at(-1)).toEqual(script)
})
