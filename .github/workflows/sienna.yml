name: Sienna engine

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  end-to-end:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        julia: ["1.10", "1.12"]
    env:
      # A missing Julia must fail the tests, not skip them.
      PYFREQ_REQUIRE_JULIA: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      - uses: julia-actions/cache@v2
      - name: Install the wheel
        run: pip install ".[sienna,test]"
      - name: Compare the engines, from the installed wheel
        working-directory: ${{ runner.temp }}
        run: pyfreq doctor --sienna
      - name: Test the Julia package
        if: ${{ !cancelled() }}
        run: julia --project=julia -e 'import Pkg; Pkg.instantiate(); Pkg.test()'
      - name: Test both halves together
        if: ${{ !cancelled() }}
        run: pytest tests/sienna -p no:faulthandler
