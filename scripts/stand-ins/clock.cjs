// Preloaded, it sets a process's wall clock off by the milliseconds in the file that CLOCK_OFFSET_FILE names.
const { readFileSync } = require("node:fs")

const now = Date.now
Date.now = () => now() + Number(readFileSync(process.env.CLOCK_OFFSET_FILE, "utf8"))
