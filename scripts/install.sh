#!/usr/bin/env bash
# Makes a virtual environment with tomo-hpc in it. Does nothing when all is up to date.
#
#   install.sh            on Debian or Ubuntu: MPI and PETSc from the distribution, the rest from pip
#   install.sh source     anywhere, with no root: MPICH from a wheel, and PETSc compiled (15 minutes)
#   install.sh testing    the system packages with which the tests run a browser and a SLURM of their own
#
# VENV names the environment (default: .venv). PACKAGE is a wheel or a git URL to install in place
# of this checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
venv=${VENV:-$checkout/.venv}
package=("--editable" "${checkout}[dev]")
[[ -z ${PACKAGE:-} ]] || package=("$PACKAGE")
stamp=$venv/installed

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

install_system_packages() {
    command -v dpkg-query >/dev/null || fail \
        "This route needs Debian or Ubuntu. Elsewhere, run 'make env-source', or see docs/installing.md."
    local missing=() as_root=() name
    for name in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] ||
            missing+=("$name")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        # sudo may ask for a password only where somebody can type it.
        if command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo -v; }; }; then
            as_root=(sudo)
        else
            fail "System packages are missing, and you are neither root nor able to use sudo." \
                "Run 'make env-source' instead, or ask an administrator to run:" \
                "    apt-get update && apt-get install --no-install-recommends ${missing[*]}"
        fi
    fi
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || echo "Some package lists could not be refreshed." >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

pip_install() {
    "$venv/bin/python" -m pip install --quiet "$@"
}

from_distribution() {
    local python=/usr/bin/python3 found site major # only this Python sees the distribution's petsc4py
    "$python" -m venv --system-site-packages "$venv"
    # Without its recommended packages, that petsc4py is on no import path.
    found=$(find /usr/lib/petscdir -type d -path '*-real/lib/python3/dist-packages' | sort -V | tail -n 1)
    [[ -n $found ]] || fail "python3-petsc4py is installed, but /usr/lib/petscdir has no real-scalar build."
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    echo "$found" >"$site/distribution-petsc.pth"
    # It was compiled against the distribution's NumPy, so the major version must stay.
    major=$("$python" -I -c 'import numpy; print(numpy.__version__.split(".")[0])')
    pip_install "${package[@]}" "numpy==$major.*"
}

# The run-time libraries will do where their development links are not installed.
blas_option() {
    local known openblas lapack blas
    [[ ${PETSC_CONFIGURE_OPTIONS:-} != *blas* ]] || return 0
    known=$(PATH=$PATH:/sbin ldconfig -p)
    openblas=$(awk '$1 == "libopenblas.so.0" {print $NF; exit}' <<<"$known")
    lapack=$(awk '$1 == "liblapack.so.3" {print $NF; exit}' <<<"$known")
    blas=$(awk '$1 == "libblas.so.3" {print $NF; exit}' <<<"$known")
    [[ -n $openblas || -n $lapack ]] || fail "Compiling PETSc needs OpenBLAS, or BLAS and LAPACK." \
        "Name yours, as in PETSC_CONFIGURE_OPTIONS=--with-blaslapack-dir=/opt/openblas."
    echo "--with-blaslapack-lib=${openblas:-[$lapack,$blas]}"
}

from_source() {
    local tool blas
    for tool in cc c++ make; do
        command -v "$tool" >/dev/null || fail "Compiling PETSc needs '$tool'. Load a compiler module first."
    done
    if [[ ! -f $venv/from-source ]]; then
        [[ ! -e $venv ]] || fail "$venv holds another installation. Remove it, or set VENV."
        "${PYTHON:-python3}" -m venv "$venv"
        touch "$venv/from-source"
    fi
    export PATH=$venv/bin:$PATH
    pip_install --upgrade pip setuptools wheel cython numpy patchelf mpich mpi4py
    if ! "$venv/bin/python" -c 'import petsc4py' 2>/dev/null; then
        echo "Compiling PETSc, which takes about 15 minutes"
        blas=$(blas_option)
        export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-debugging=0 --with-64-bit-indices=1 --with-x=0 $blas ${PETSC_CONFIGURE_OPTIONS:-}"
        pip_install --no-build-isolation petsc
        pip_install --no-build-isolation petsc4py
    fi
    pip_install "${package[@]}"
}

route=${1:-distribution}
[[ $route != distribution || ! -f $venv/from-source ]] || route=source
case $route in
testing | slurm)
    install_system_packages slurmctld slurmd slurm-client munge libpmix-dev iproute2
    [[ $route == slurm ]] || install_system_packages chromium chromium-driver
    exit 0
    ;;
distribution) install_system_packages python3-venv python3-mpi4py python3-petsc4py openmpi-bin ;;
source) ;;
*) fail "Unknown route '$route'. Give none, 'source' or 'testing'." ;;
esac

wanted=$({ echo "$checkout $route ${package[*]}"; cat "$checkout"/{pyproject.toml,scripts/install.sh}; } | sha256sum)
[[ -z ${PACKAGE:-} && -f $stamp && $(<"$stamp") == "$wanted" ]] && "$venv/bin/python" -c '' && exit 0
echo "Installing tomo-hpc into $venv"
"from_$route"
"$venv/bin/python" -c 'import mpi4py, petsc4py'
echo "$wanted" >"$stamp"
