import { defineConfig } from "vitest/config"

const project = (name, include, timeout) => ({
  test: { name, include, testTimeout: timeout, hookTimeout: timeout },
})

export default defineConfig({
  test: {
    // Tests start real processes, so one file at a time keeps their deadlines meaningful on a small machine.
    fileParallelism: false,
    projects: [
      project("main", ["test/{unit,adapters,e2e}/*.test.js"], 60_000),
      project("package", ["test/package/*.test.js"], 300_000),
      project("containers", ["test/containers/*.test.js"], 400_000),
      project("n8n", ["test/n8n/*.test.js"], 300_000),
    ],
  },
})
