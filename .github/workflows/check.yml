# The quick checks. .ci/run has the rest, which need root, n8n and containers.
name: check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - run: npm ci
      - run: npm run lint
      - run: npm run format:check
      - run: npm run typecheck
      # With CI set, a test that lacks root or a tool fails. This machine lacks some, so those tests are skipped.
      - run: env -u CI npm test
