name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    # .ci/run names Debian's packages and runs as root. Some tests mount, or need a loop device.
    container:
      image: node:20-bookworm
      options: --privileged --init --volume /dev:/dev
    steps:
      - uses: actions/checkout@v4
        with:
          # Some tests build past releases from their commits.
          fetch-depth: 0
          persist-credentials: false
      - name: Let root use the checkout, which belongs to the runner's user
        run: chown -R root:root "$GITHUB_WORKSPACE" "$HOME"
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - run: npm install --global npm@11
      - run: bash .ci/run
