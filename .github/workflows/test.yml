name: test

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  distribution:
    name: Ubuntu's PETSc
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: make demo
      - run: make test EVERY_VARIANT=1
      - uses: mamba-org/setup-micromamba@v2
      - run: make test-slow EVERY_VARIANT=1
      - run: make check-install

  newest:
    name: Newest PETSc, built by pip
    if: github.event_name == 'schedule' || github.event_name == 'workflow_dispatch'
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: make test-newest EVERY_VARIANT=1
