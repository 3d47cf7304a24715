// Whether the bytes that a computing runner has not read hold a task. The kernel gives only their number, so the
// launcher goes by the size of each arrival. To miss an acceptance costs its task 1.3 s, and to imagine one costs a runner.

/** The sizes on the wire, for n8n's JavaScript runner. All other messages vary in size. */
const ACCEPTANCE_BYTES = 89
const ANSWER_TO_LOG_BYTES = 103
/** n8n sends no second ping to a runner that has not answered the first. */
const PING_BYTES = 2
/** A larger arrival is a task's data. Up to this size, answers to console.log can't add up to look like an acceptance. */
const LARGEST_ARRIVAL_BYTES = 2000

const isAcceptances = (bytes: number): boolean =>
  bytes >= ACCEPTANCE_BYTES &&
  (bytes % ACCEPTANCE_BYTES === 0 || (bytes - ACCEPTANCE_BYTES) % ANSWER_TO_LOG_BYTES === 0)

/** Whether so many new bytes are acceptances, or one among answers to console.log. A ping may have come with them. */
export const holdsAcceptance = (bytes: number): boolean =>
  bytes <= LARGEST_ARRIVAL_BYTES && (isAcceptances(bytes) || isAcceptances(bytes - PING_BYTES))
