// Installs the locked dependencies if they are missing, so that every npm script works in a fresh clone.
import { ensureDependencies } from "./lib/project.mjs"

ensureDependencies()
