// The demo builds the project again, so it can't run beside the tests that use the build.
import { expect, test } from "vitest"
import { ROOT } from "../../scripts/lib/project.mjs"
import { run } from "../support/commands.js"

test("the demo speaks at once, shows a blocked task overtaken, and exits 0", async () => {
  const output = await run(ROOT, process.execPath, "scripts/demo.mjs")
  expect(output).toMatch(
    /^\s*>>> Installing.*task arrives.*Started runner.*one more.*: 42\. The first task is running.*idle timeout.*offer to be accepted/s,
  )
})
