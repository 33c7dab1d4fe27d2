name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    # The script installs Debian's packages, and Ubuntu has Chromium only as a snap.
    container: python:3.11-bookworm
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: .cache
          key: jars-${{ hashFiles('**/*pom.xml') }}
      - name: make lint and make test
        run: .ci/run
