name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # lint and the upgrade test read the past releases
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: actions/cache@v4
        with:
          path: ~/.cache/fgaops-testbed/*-*.*.* # the programs, whose folders end in a version
          key: testbed-${{ hashFiles('testbed/programs.py', 'testbed/wheels.py', 'testbed/*/go.sum') }}
      - run: .ci/run
        env:
          FGAOPS_TESTBED_PULL: "1"
