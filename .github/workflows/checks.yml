name: Checks

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

# test:real-node needs cgroup v1, which hosted runners do not have. .ci/run has that suite, and all of these.
jobs:
  quick:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      matrix:
        node: [20, 24]
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: npm ci
      - run: npm run lint
      - run: npm run typecheck
      - run: npm test
      - run: npm run test:scenarios
      - run: npm run test:servers
      - run: npm run test:simulation

  cluster:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade tests build the earlier releases.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 24
          cache: npm
      - uses: mamba-org/setup-micromamba@v2
      - run: sudo apt-get update
      - run: sudo apt-get install -y iproute2 nftables conntrack openssl nghttp2-client prometheus redis-server
      - run: sudo ln -sf "$(command -v google-chrome)" /usr/local/bin/chromium
      - run: npm ci
      - run: npm run lint:workflows
      - run: sudo env "PATH=$PATH" npm run test:e2e
