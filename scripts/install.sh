#!/usr/bin/env bash
# Makes .venv with tomo-hpc in it, on Debian or Ubuntu. MPI and PETSc come from the distribution,
# because PETSc has no wheels; the rest comes from pip. Does nothing when all is up to date.
set -euo pipefail
cd "$(dirname "$0")/.."

python=/usr/bin/python3 # only the distribution's own Python sees its petsc4py
packages=(python3-venv python3-mpi4py python3-petsc4py openmpi-bin)
stamp=.venv/installed

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

install_system_packages() {
    command -v dpkg-query >/dev/null || fail \
        "This installer needs Debian or Ubuntu. Elsewhere, take a Python that has mpi4py and" \
        "petsc4py (a site module, or conda) and run:" \
        "    python -m venv --system-site-packages .venv && .venv/bin/pip install ."
    local missing=() as_root=() package
    for package in "${packages[@]}"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        # sudo may ask for a password only where somebody can type it.
        if command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo -v; }; }; then
            as_root=(sudo)
        else
            fail "System packages are missing, and you are neither root nor able to use sudo." \
                "Ask an administrator to run this, then try again:" \
                "    apt-get update && apt-get install --no-install-recommends ${missing[*]}"
        fi
    fi
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || echo "Some package lists could not be refreshed." >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
    rm -f "$stamp"
}

# Without its recommended packages, the distribution's petsc4py is on no import path.
link_petsc() {
    local found site
    found=$(find /usr/lib/petscdir -type d -path '*-real/lib/python3/dist-packages' | sort -V | tail -n 1)
    [[ -n $found ]] || fail "python3-petsc4py is installed, but /usr/lib/petscdir has no real-scalar build."
    site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    echo "$found" >"$site/distribution-petsc.pth"
}

install_system_packages
wanted=$({ pwd; "$python" -V; cat pyproject.toml scripts/install.sh; } | sha256sum)
[[ -f $stamp && $(<"$stamp") == "$wanted" ]] && exit 0

echo "Installing tomo-hpc into .venv"
"$python" -m venv --system-site-packages .venv
link_petsc
# petsc4py was compiled against the distribution's NumPy, so its major version must stay.
major=$("$python" -I -c 'import numpy; print(numpy.__version__.split(".")[0])')
.venv/bin/python -m pip install --quiet --editable '.[dev]' "numpy==$major.*"
.venv/bin/python -c 'import mpi4py, petsc4py'
echo "$wanted" >"$stamp"
