name: Build, test and release

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

defaults:
  run:
    shell: bash

jobs:
  source:
    name: Lints, Rust tests and manual
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
      - run: cargo test --release --locked --workspace

  wheel:
    name: Wheel (${{ matrix.target }})
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu, arch: x64 }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu, arch: arm64 }
          - { runner: macos-15-intel, target: x86_64-apple-darwin, arch: x64 }
          - { runner: macos-15, target: aarch64-apple-darwin, arch: arm64 }
          - { runner: windows-2025, target: x86_64-pc-windows-msvc, arch: x64 }
          - { runner: windows-11-arm, target: aarch64-pc-windows-msvc, arch: arm64 }
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
          architecture: ${{ matrix.arch }}
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: auto
          args: --release --locked --out dist
      - uses: actions/upload-artifact@v6
        with:
          name: package-${{ matrix.target }}
          path: dist
          if-no-files-found: error
      - run: python -m pip install uv
      - name: Install it and run the README
        run: python tools/check_packages.py wheel --wheel dist/*.whl
      - name: Test it on the highest versions
        run: python tools/check_versions.py highest --wheel dist/*.whl -n auto tests

  ends:
    name: Python ${{ matrix.python }}, ${{ matrix.end }} versions
    needs: wheel
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", end: lowest }
          - { python: "3.14", end: highest }
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v7
        with:
          name: package-x86_64-unknown-linux-gnu
          path: dist
      - run: python -m pip install uv
      - run: python tools/check_versions.py "$END" --wheel dist/*.whl -n auto tests
        env:
          END: ${{ matrix.end }}

  old-cpu:
    name: A processor without AVX
    needs: wheel
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - uses: actions/download-artifact@v7
        with:
          name: package-x86_64-unknown-linux-gnu
          path: dist
      - run: sudo apt-get update && sudo apt-get install -y qemu-user && python -m pip install uv
      - run: python tools/check_packages.py old-cpu --wheel dist/*.whl

  sdist:
    name: Source package
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install uv && uv build --sdist --out-dir dist
      - run: python tools/check_packages.py sdist git --sdist dist/*.tar.gz
      - uses: actions/upload-artifact@v6
        with:
          name: package-sdist
          path: dist/*.tar.gz
          if-no-files-found: error

  publish:
    name: Publish to PyPI
    if: github.event_name == 'push' && github.ref_type == 'tag'
    needs: [source, wheel, ends, old-cpu, sdist]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    environment: pypi
    permissions:
      id-token: write # for trusted publishing
    steps:
      - uses: actions/download-artifact@v7
        with:
          pattern: package-*
          merge-multiple: true
          path: dist
      - name: Check that the tag is the version
        run: test -f "dist/pomprs-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
