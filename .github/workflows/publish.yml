name: Publish

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

concurrency: publish

jobs:
  check:
    runs-on: ubuntu-latest
    # The peers that the tests use are mostly Debian's, and some tests make namespaces of their own.
    container:
      image: node:20-bookworm
      options: --privileged
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Check that the tag is the version of every package
        run: npx -y deno@2.9.6 task release "$GITHUB_REF_NAME" --dry-run
      - name: Run the checks
        run: bash .ci/run
        env:
          GANTRY_RUN_BINARY: "1"
          GANTRY_WITHOUT_CORPUS: "1"

  publish:
    needs: check
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      contents: read
      # JSR knows the workflow by its OIDC token, so no secret is stored.
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - run: deno task release "$GITHUB_REF_NAME"
