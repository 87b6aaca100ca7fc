name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# PostgreSQL comes from conda-forge, through the conda that the runner has.
jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - run: bash .ci/run

  # The default cells of the matrix, but for the two corners, which .ci/run covers.
  matrix:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        cell: ["15/0.28/22", "16/0.29/22", "17/0.28/24"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - run: bash .ci/install
      - run: npm run test:matrix -- ${{ matrix.cell }}
