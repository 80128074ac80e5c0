name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # As root on Debian, the tests install Redis, Chromium and the rest themselves.
    container: node:20-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The guard takes each release from the history.
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: check
    runs-on: ubuntu-latest
    permissions:
      contents: read
      id-token: write # JSR takes the workflow's identity in place of a token.
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag is the version in deno.json
        run: test "v$(node -p "require('./deno.json').version")" = "$GITHUB_REF_NAME"
      - run: npx -y deno@2.9.6 publish
