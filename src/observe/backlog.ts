// The wording of a backlog, for the log and for /readyz.
import { VARIABLES } from "../config/variables/variables.js"
import { type Limit, type Obstacle, ROOM_FOR_A_RUNNER_MIB } from "../domain/backlog.js"

const MAX_RUNNERS = VARIABLES.maxRunners.name

const describeLimit = ({ max, setBy }: Limit): string => {
  const reached = `The limit of ${max} ${max === 1 ? "runner" : "runners"}`
  const raise = `Raise ${MAX_RUNNERS} if the container has the memory and the cores.`
  if (setBy === "file") return `${reached} is reached. Raise "max-runners" in the config file, or set ${MAX_RUNNERS}.`
  if (setBy === "variable" || setBy === "default") return `${reached} is reached. ${raise}`
  return `${reached} is reached: that is the default where ${setBy} is set. ${raise}`
}

const describeObstacle = (obstacle: Obstacle | undefined): string => {
  switch (obstacle?._tag) {
    case undefined:
    case "Booting":
      return "Another runner is starting."
    case "BackingOff":
      return "The last run failed, so the next launch has to wait. Mend the cause that the log gives for it."
    case "Unavailable":
      return "No other runner can start, because its command or its workdir is missing. Restore it."
    case "Limit":
      return describeLimit(obstacle.limit)
    case "Memory":
      return `Another runner needs ${ROOM_FOR_A_RUNNER_MIB} MiB free, and there are ${Math.floor(obstacle.freeMiB)}. Raise the container's memory limit, or set ${MAX_RUNNERS} to add one regardless.`
  }
}

/** How long, what stops another runner, and the remedy. */
export const describeBacklog = (ageMs: number, obstacle: Obstacle | undefined): string =>
  `Tasks have been waiting for ${Math.floor(ageMs / 1000)} s, and no runner has room for them. ${describeObstacle(obstacle)}`
