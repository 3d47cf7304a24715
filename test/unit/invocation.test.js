import { expect, test } from "vitest"
import { invocationOf } from "../../src/cli/commands.js"
import { parseArguments } from "../../src/cli/parser.js"
import { fc } from "../support/property.js"

test("skipping the parser never changes what the arguments mean", async () => {
  const word = fc.oneof(fc.constantFrom("javascript", "python", "true", "help", "--check", "--"), fc.string())
  for (const argv of fc.sample(fc.array(word, { maxLength: 4 }), { seed: 7, numRuns: 200 })) {
    expect(await invocationOf(argv), JSON.stringify(argv)).toEqual(await parseArguments(argv))
  }
})
