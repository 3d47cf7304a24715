import { once } from "node:events"
import { createServer as createHttpServer } from "node:http"
import { createServer } from "node:net"
import { Deferred, Effect, Either, Layer, Redacted } from "effect"
import { describe, expect, onTestFinished } from "vitest"
import { WebSocketServer } from "ws"
import { freePort, until } from "../../scripts/lib/processes.mjs"
import { BrokerClient, makeBrokerClient } from "../../src/broker/BrokerClient.js"
import { Handshake } from "../../src/broker/Handshake.js"
import { clientLayer } from "../../src/lib/network.js"
import { settingsOf } from "../support/host.js"
import { test } from "../support/rig.js"

const clientOf = ({ port, authToken = "token" }, env, scheme = "http") =>
  makeBrokerClient(settingsOf({ N8N_RUNNERS_AUTH_TOKEN: authToken, ...env }))
    .pipe(Effect.provide(clientLayer), Effect.runSync)
    .at(`${scheme}://127.0.0.1:${port}`)

/** The kind of fault that an effect ends in, or "ok". */
const outcome = (effect) =>
  Effect.runPromise(Effect.either(effect)).then(Either.match({ onLeft: ({ kind }) => kind, onRight: () => "ok" }))

/** Makes an offer, and waits for a task or for the end of the connection. */
const offer = (client, grant = client.requestGrant) =>
  Effect.gen(function* () {
    const news = yield* Deferred.make()
    const listener = {
      onTask: () => Deferred.succeed(news, undefined),
      onDrain: Deferred.fail(news, { kind: "draining" }),
    }
    const handshake = yield* Handshake
    const token = yield* grant
    const { offer, ended } = yield* handshake.register("", "javascript", token, listener)
    yield* Effect.raceFirst(ended, Effect.zipRight(offer("for ever"), Deferred.await(news)))
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.provide(Handshake.layer, Layer.succeed(BrokerClient, { at: () => client }))),
  )

async function listening(server) {
  const port = await freePort()
  await once(server.listen(port, "127.0.0.1"), "listening")
  onTestFinished(() => server.close())
  return { port }
}

describe("requests", () => {
  test("readiness and a grant succeed, and leave no connection open", async ({ rig: { broker } }) => {
    const client = clientOf(broker)
    const grant = await Effect.runPromise(Effect.zipRight(client.checkReady, client.requestGrant))
    expect([Redacted.value(grant)]).toEqual(broker.grants)
    await until("the connections to close", () => broker.openConnections === 0)
  })

  test.for([
    [403, "wrong-token"],
    [429, "rate-limited"],
    [503, "server-error"],
    [404, "wrong-service"],
    ["hang", "timed-out"],
  ])("a grant answered with %s is a %s fault", async ([status, kind], { rig: { broker } }) => {
    broker.sabotage.auth.push(status)
    expect(await outcome(clientOf(broker).requestGrant)).toBe(kind)
  })

  test("a closed port is refused", async () => {
    expect(await outcome(clientOf({ port: await freePort() }).checkReady)).toBe("refused")
  })

  test("https to a plain port is a TLS fault", async ({ rig: { broker } }) => {
    const client = clientOf(broker, {}, "https")
    expect(await outcome(client.checkReady)).toBe("tls")
  })

  test.for([
    ["a web page", "<html>", "wrong-service"],
    ["a grant with a line break", '{"data":{"token":"a\\nb"}}', "wrong-service"],
    ["2 MiB", "x".repeat(2 ** 21), "garbled"],
  ])("%s is no grant", async ([, body, kind]) => {
    const server = await listening(createHttpServer((_, response) => response.end(body)))
    expect(await outcome(clientOf(server).requestGrant)).toBe(kind)
  })

  test("a service that does not speak HTTP is the wrong one", async () => {
    const server = await listening(createServer((socket) => socket.resume().end("-ERR unknown command\r\n")))
    expect(await outcome(clientOf(server).checkReady)).toBe("wrong-service")
  })
})

describe("the connection", () => {
  test("defers a task and closes, whatever unknown messages come first", async ({ rig }) => {
    const ended = outcome(offer(clientOf(rig.broker)))
    const { client } = await rig.offer()
    for (let count = 0; count < 1000; count++) client.send('{"type":"broker:novelty"}')
    const task = rig.broker.submit()
    expect(await ended).toBe("ok")
    expect(rig.broker.received.at(-1)).toEqual({ type: "runner:taskdeferred", taskId: task.id })
    await until("the connections to close", () => rig.broker.openConnections === 0)
  })

  test("takes each pong for the answer to its own ping", async () => {
    const pings = []
    const server = createHttpServer()
    new WebSocketServer({ server, autoPong: false }).on("connection", (peer) => {
      peer.on("ping", (data) => pings.push(() => peer.pong(data))).send('{"type":"broker:inforequest"}')
    })
    const client = clientOf(await listening(server))
    const answered = []
    const twoRoundTrips = Effect.gen(function* () {
      const { receive, roundTrip } = yield* client.connect("id", Redacted.make("grant"))
      yield* receive
      const trip = (name) => Effect.map(roundTrip, () => answered.push(name))
      yield* Effect.all([trip("first"), trip("second")], { concurrency: 2 })
    })
    const done = Effect.runPromise(Effect.scoped(twoRoundTrips))
    await until("both pings", () => pings.length === 2)
    pings[0]()
    await until("an answer", () => answered.length > 0)
    expect(answered).toEqual(["first"])
    pings[1]()
    await done
    expect(answered).toEqual(["first", "second"])
  })

  test("answers pings", async ({ rig }) => {
    const ended = outcome(offer(clientOf(rig.broker)))
    const { client } = await rig.offer()
    client.ping("beat")
    expect(String(await once(client, "pong"))).toBe("beat")
    client.close()
    await ended
  })

  test.for([
    ["a drain notice", (client) => client.send('{"type":"broker:drain"}'), "draining"],
    ["a goodbye", (client) => client.close(1001), "going-away"],
    ["any other close", (client) => client.close(1002), "closed"],
    ["a reset", (client) => client.socket.resetAndDestroy(), "closed"],
    ["broken JSON", (client) => client.send("{"), "garbled"],
    ["a broken frame", (client) => client.socket.write(Buffer.from([0xff, 0xff])), "garbled"],
    ["a message over 1 MiB", (client) => client.send(`{"type":"${"x".repeat(2 ** 20)}"}`), "garbled"],
  ])("ends on %s", async ([, act, kind], { rig }) => {
    const ended = outcome(offer(clientOf(rig.broker)))
    act((await rig.offer()).client)
    expect(await ended).toBe(kind)
  })

  test.for([
    [429, "rate-limited"],
    [403, "grant-refused"],
    ["hang", "timed-out"],
  ])("an upgrade answered with %s is a %s fault", async ([status, kind], { rig: { broker } }) => {
    broker.sabotage.upgrade.push(status)
    expect(await outcome(offer(clientOf(broker)))).toBe(kind)
    await until("the connections to close", () => broker.openConnections === 0)
  })
})
