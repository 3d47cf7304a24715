import { Effect } from "effect"
import { expect } from "vitest"
import { findSocket } from "../../src/outside/sockets.js"
import { test } from "../support/rig.js"

const row = (n) =>
  `${String(n).padStart(4)}: 0100007F:1F90 0100007F:162F 01 00000000:${n.toString(16).padStart(8, "0")} 00:00000000 00000000  1000        0 ${70_000 + n} 1 0000000000000000 20 4 30 10 -1`.padEnd(
    149,
  )

test("every row of a long table is found, wherever a piece ends", async ({ rig }) => {
  const numbers = Array.from({ length: 300 }, (_, n) => n)
  const table = rig.write("tcp", `  sl  local_address\n${numbers.map(row).join("\n")}\n`)
  const search = (n) => findSocket({ tables: ["/no/such/table", table], text: ` ${70_000 + n} `, test: () => true })
  const found = await Effect.runPromise(Effect.forEach([...numbers, 300], search, { concurrency: "unbounded" }))
  expect(found.map((socket) => socket.inode ?? socket)).toEqual([...numbers.map((n) => `${70_000 + n}`), "none"])
  expect(found[7]).toEqual({ localPort: 8080, remotePort: 5679, state: "01", inode: "70007" })
})

test("a search of the socket table reads no further than its row", async ({ rig }) => {
  const tables = [rig.write("tcp", `${Array.from({ length: 1000 }, (_, n) => row(n)).join("\n")}\n`)]
  const seen = []
  await Effect.runPromise(findSocket({ tables, text: ":162F 01", test: ({ inode }) => seen.push(inode) === 100 }))
  expect(seen).toHaveLength(100)
})

test.for([
  ["is absent", undefined, undefined],
  ["is a folder", "", undefined],
  ["has another shape", "some words\n", "none"],
  ["is one endless line", "words ".repeat(10_000), "none"],
])("a table that %s is no error", async ([, content, expected], { rig }) => {
  const table = content ? rig.write("tcp", content) : content === "" ? rig.folder : "/no/such/table"
  expect(await Effect.runPromise(findSocket({ tables: [table], text: "words", test: () => true }))).toBe(expected)
})
