import { Writable } from "node:stream"
import { afterEach, test as anyTest, beforeEach, expect, vi } from "vitest"
import { Sink } from "../../src/log/sink.js"

// The fake timers are global, so these tests take turns.
const test = anyTest.sequential

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }))
afterEach(() => vi.useRealTimers())

/** A sink of three lines, whose reader takes one write for each `read()`. */
function setUp(strategy) {
  const scene = { taken: [], dropped: 0 }
  let finish
  const stream = new Writable({
    write(chunk, _, done) {
      finish = () => {
        finish = undefined
        scene.taken.push(...String(chunk).split(","))
        done()
      }
    },
  })
  const sink = new Sink(stream, {
    format: ({ lines }) => lines.join(),
    strategy,
    bufferLines: 3,
    onDropped: (count) => {
      scene.dropped += count
    },
    onProgress: () => {},
  })
  const readAll = () => {
    while (finish) finish()
  }
  return Object.assign(scene, { sink, push: (...lines) => sink.push({ lines }), read: () => finish(), readAll })
}

test("buffer: a short pause loses nothing, however many lines wait", () => {
  const scene = setUp("buffer")
  scene.push("a")
  scene.push(..."bcdefg")
  vi.advanceTimersByTime(999)
  expect(scene.sink.isFull).toBe(true)
  scene.readAll()
  expect(scene.taken.join("")).toBe("abcdefg")
  expect(scene.dropped).toBe(0)
  expect(scene.sink.isIdle).toBe(true)
})

test("buffer: a stalled reader frees the runner, and gets the newest lines", () => {
  const scene = setUp("buffer")
  const resume = vi.fn()
  scene.push("a")
  scene.push(..."bcdefg")
  scene.sink.onRoom(resume)
  vi.advanceTimersByTime(1000)
  scene.push("h")
  expect(resume.mock.calls).toHaveLength(1)
  expect(scene.sink.isFull).toBe(false)
  scene.readAll()
  expect(scene.taken.join("")).toBe("afgh")
  expect(scene.dropped).toBe(4)
})

test.each([
  [5000, true],
  [500, false],
])("buffer: a reader that takes %i bytes a millisecond is waited for: %s", (rate, waitedFor) => {
  const scene = setUp("buffer")
  const chunk = Array(10).fill("x".repeat(rate))
  scene.push(...chunk)
  for (let turn = 0; turn < 300; turn++) {
    scene.push(...chunk)
    vi.advanceTimersByTime(10)
    scene.read()
  }
  expect(scene.dropped === 0).toBe(waitedFor)
})

test("block: the runner waits for as long as it takes, and nothing is dropped", () => {
  const scene = setUp("block")
  const resume = vi.fn()
  scene.push("a")
  scene.push(..."bcdefg")
  scene.sink.onRoom(resume)
  vi.advanceTimersByTime(3_600_000)
  expect(resume.mock.calls).toHaveLength(0)
  expect(scene.sink.isFull).toBe(true)
  scene.readAll()
  expect(resume.mock.calls).toHaveLength(1)
  expect(scene.taken.join("")).toBe("abcdefg")
  expect(scene.dropped).toBe(0)
})

test("block: lines that nobody can hold back are capped at 8 MiB", () => {
  const scene = setUp("block")
  for (let count = 0; count < 1000; count++) scene.push("x".repeat(16_384 - 32))
  scene.readAll()
  expect(scene.taken).toHaveLength(513)
  expect(scene.dropped).toBe(487)
})
