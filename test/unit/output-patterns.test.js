import { expect, test } from "vitest"
import { matchesIn, withCause } from "../../src/outside/outputPatterns.js"

test.each([
  [
    "FATAL ERROR: Ineffective mark-compacts near heap limit Allocation failed - JavaScript heap out of memory",
    "out-of-heap",
  ],
  ["Details: Unexpected server response: 403", "grant-refused"],
  ["server rejected WebSocket connection: HTTP 403", "grant-refused"],
  ["TypeError: Cannot assign to read only property 'name' of object 'Error'", "frozen"],
  ["TypeError: Cannot assign to read only property 'prependListener' of object '#<Socket>'", "crashes-on-probe"],
  ["EvalError: Code generation from strings disallowed for this context", "code-generation"],
  ["ImportError: libodbc.so.2: cannot open shared object file: No such file or directory", "native-library"],
  ["Allowlisted module 'dayjs' is not installed.", "missing-module"],
  ["Error: Cannot find module '/opt/start.js'", "missing-module"],
  ["/usr/bin/python: No module named src", "missing-module"],
  ["./run.sh: 2: cannot create /dev/stderr: No such device or address", "standard-stream"],
  ["./run.sh: line 2: /dev/stdout: No such device or address", "standard-stream"],
  ["OSError: [Errno 6] No such device or address: '/dev/stderr'", "standard-stream"],
  ["Error: ENXIO: no such device or address, open '/dev/stderr'", "standard-stream"],
  ["Details: Max payload size exceeded", "payload"],
  ["Failed to connect to broker: received 1009 (message too big); then sent 1009 - retrying...", "payload"],
  ["Connection to task broker closed unexpectedly, exiting...", "hung-up"],
  ["(node:48) UnhandledPromiseRejectionWarning: Unhandled promise rejection.", "stray-rejection"],
  ["    triggerUncaughtException(err, true /* fromPromise */);", "fatal-rejection"],
  ["    at VmCodeWrapper (evalmachine.<anonymous>:8:23)", "task-code"],
  ["Received IDLE_TIMEOUT signal, shutting down...", "idle"],
  ["Reached idle timeout, starting shutdown...", "idle"],
  ["Health check server listening on 127.0.0.1, port 5681", "starting"],
  ["Starting runner...", "starting"],
  ["Registered with broker", "registered"],
  ["Received SIGTERM signal, starting shutdown...", "signalled"],
  ["[user code] No module named 'pandas'", undefined],
  ["Unexpected server response: 429", undefined],
])("the line %s shows the cause %s", (line, cause) => {
  expect(matchesIn(["before", line, "after"])).toEqual(cause ? [{ cause, line }] : [])
})

test("the frames of a stray rejection that the runner has survived do not explain its end", () => {
  const causesAfter = (...matches) => matches.reduce(withCause, [])
  expect(causesAfter("task-code", "stray-rejection")).toEqual(["stray-rejection"])
  expect(causesAfter("task-code", "stray-rejection", "task-code")).toEqual(["stray-rejection", "task-code"])
})
