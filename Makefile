BIN := .venv/bin

.PHONY: help install demo test validate lint docs benchmarks

help:  ## list the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-11s %s\n", $$1, $$2}' Makefile

install:  ## set up .venv, if it is missing or out of date (PYTHON=... picks the interpreter)
	@sh -euc "$$INSTALL_SCRIPT"

demo: install  ## run the paper's wave and draw it
	$(BIN)/mdfem run mori2015 --out results/demo --overwrite

test: install  ## run the tests
	$(BIN)/pytest -n 2

validate: install  ## run the long checks against published results
	$(BIN)/pytest -m validation -n 2

lint: install  ## check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install  ## build the manual into site/
	$(BIN)/mkdocs build --strict

benchmarks: install  ## measure speed and memory
	$(BIN)/python -m benchmarks

# Plain shell: it is exported unexpanded, so its dollar signs are not doubled.
define INSTALL
fail() { printf '%s\n' "$@" >&2; exit 1; }

# Contents, not dates: a checkout touches files that it does not change.
stamp=.venv/installed
wanted=$(pwd -P; cat pyproject.toml requirements-tested.txt | cksum)
complete() { [ -x .venv/bin/python ] && [ -x .venv/bin/mdfem ] && [ -x .venv/bin/mpiexec ]; }
if complete && [ "$(cat $stamp 2>/dev/null)" = "$wanted" ]; then exit 0; fi

[ "$(uname -sm)" = "Linux x86_64" ] &&
    getconf GNU_LIBC_VERSION 2>/dev/null | awk -F '[ .]' '{ok = $2 > 2 || $3 >= 34} END {exit !ok}' ||
    fail "The DOLFINx wheel needs Linux x86-64 with glibc 2.34 or later. On this machine use conda:" \
        "    conda env create -f environment.yml && conda activate mdfem && mdfem run mori2015" \
        "docs/installation.md has the other ways."

compilers=${CC:+${CC%% *}}
found=
for compiler in ${compilers:-cc gcc clang}; do command -v "$compiler" >/dev/null && found=yes; done
[ -n "$found" ] ||
    fail "mdfem compiles its equations, and found no C compiler. Install one, or set CC:" \
        "    Debian, Ubuntu: sudo apt install gcc libc6-dev    Fedora: sudo dnf install gcc"

# FFCx compiles against Python's headers, and the wheel's stable ABI rules out free-threaded builds.
fit() {
    "$1" -c 'import ensurepip, os, sys, sysconfig as s
assert sys.version_info >= (3, 12) and not s.get_config_var("Py_GIL_DISABLED")
assert os.path.exists(s.get_path("include") + "/Python.h")' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then fit "$PYTHON" && echo "$PYTHON"; return; fi
    # The shims of pyenv hide every version but the selected one.
    versions=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-${HOME:-}/.pyenv}")/versions
    for python in python3.12 python3.13 python3.14 python3 "$versions"/3.1[2-9]*/bin/python3 \
        "$(uv python find --system '>=3.12' 2>/dev/null)"; do
        if fit "$python"; then echo "$python"; return; fi
    done
    return 1
}

# An environment holds absolute paths, so one that was moved or copied has to be made again.
moved() { [ -f $stamp ] && [ "$(head -n 1 $stamp)" != "$(pwd -P)" ]; }
if moved || ! fit .venv/bin/python || ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    python=$(find_python) ||
        fail "mdfem needs Python 3.12 or later, with venv and its C headers, and found none${PYTHON:+ at $PYTHON}." \
            "    Debian 13, Ubuntu 24.04: sudo apt install python3-venv python3-dev" \
            "    Elsewhere: uv python install 3.12, or pyenv install 3.12" \
            "Then run make again, with PYTHON=/path/to/python if it is in an unusual place."
    echo "Making .venv with $python"
    rm -rf .venv
    "$python" -m venv .venv
fi

rm -f $stamp
echo "Installing mdfem and DOLFINx into .venv (a minute or two)"
install() { .venv/bin/python -m pip install --quiet --disable-pip-version-check -c requirements-tested.txt "$@"; }
install -e '.[fenicsx,gmsh,cortex,dev]'
# An interrupted install can leave a package recorded without its programs.
[ -x .venv/bin/mpiexec ] || install --force-reinstall --no-deps mpich
complete || fail "The installation is incomplete. Delete .venv and run make again."
echo "$wanted" > $stamp
endef
install: export INSTALL_SCRIPT := $(value INSTALL)
