name: tests
on: [push, pull_request]
permissions:
  contents: read
jobs:
  tox:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", env: py311 }
          - { python: "3.12", env: py312 }
          - { python: "3.13", env: py313 }
          - { python: "3.14", env: py314 }
          - { python: "3.11", env: oldest }
          - { python: "3.11", env: "lint,types,docs,plugins,install" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: sudo apt-get update && sudo apt-get install -y libgsl-dev
        if: contains(matrix.env, 'plugins')
      - run: pip install tox
      - run: tox -e ${{ matrix.env }}
      - run: tox -e ${{ matrix.env }} -- -m 'slow or remote_data' --remote-data
        if: ${{ !contains(matrix.env, 'lint') }}
