#!/usr/bin/env bash
# Makes an environment with tomo-hpc in it. Does nothing when all is up to date.
#
#   install.sh            on Debian or Ubuntu: MPI and PETSc from the distribution, the rest from pip;
#                         with no apt or no root, the next route, if it is at hand
#   install.sh conda      anywhere, with no root: conda-forge, through conda, mamba or micromamba
#   install.sh source     anywhere, with no root: MPICH from a wheel, and PETSc compiled (15 minutes)
#   install.sh testing    the system packages with which the tests run a browser and a SLURM of their own
#
# VENV names the environment (default: .venv). PACKAGE is a wheel or a git URL to install in place
# of this checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
venv=${VENV:-$checkout/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
package=("--editable" "${checkout}[dev]")
[[ -z ${PACKAGE:-} ]] || package=("$PACKAGE")
stamp=$venv/installed
distribution=(python3-venv python3-mpi4py python3-petsc4py openmpi-bin)

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

missing_of() {
    local name
    for name in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$name" 2>/dev/null) == installed ]] || echo "$name"
    done
}

has_apt() {
    command -v dpkg-query >/dev/null && command -v apt-get >/dev/null
}

is_root_at_once() {
    ((EUID == 0)) || sudo -n true 2>/dev/null
}

# `conda` is often a shell function, which a script does not inherit. Its variables name the program.
find_conda() {
    local name
    for name in "${MAMBA_EXE:-}" micromamba mamba "${CONDA_EXE:-}" conda; do
        type -P "$name" && return 0
    done
    return 1
}

# An environment keeps the route that made it.
usual_route() {
    if [[ -f $venv/from-source ]]; then
        echo source
    elif [[ -d $venv/conda-meta ]]; then
        echo conda
    elif has_apt && { [[ -z $(missing_of "${distribution[@]}") ]] || is_root_at_once; }; then
        echo distribution
    elif find_conda >/dev/null; then
        echo conda
    else
        echo distribution # sudo may yet ask for a password; otherwise it says what to do
    fi
}

install_system_packages() {
    has_apt || fail "This route needs Debian or Ubuntu." \
        "Elsewhere, install conda, mamba or micromamba, or run 'make env-source'. See docs/installing.md."
    local missing as_root=()
    mapfile -t missing < <(missing_of "$@")
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        # sudo may ask for a password only where somebody can type it.
        if command -v sudo >/dev/null && { is_root_at_once || { [[ -t 0 ]] && sudo -v; }; }; then
            as_root=(sudo)
        else
            fail "System packages are missing, and you are neither root nor able to use sudo." \
                "Install conda, mamba or micromamba, run 'make env-source', or ask an administrator to run:" \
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
    # Ubuntu 22.04's pip builds with the system's setuptools, which cannot read pyproject.toml.
    pip_install "pip>=23" "setuptools>=64"
    pip_install "${package[@]}" "numpy==$major.*"
}

from_conda() {
    local conda action=update
    if [[ ! -d $venv/conda-meta ]]; then
        [[ ! -e $venv ]] || fail "$venv holds another installation. Remove it, or set VENV."
        action=create
    fi
    # Otherwise pip would count what is in ~/.local as installed.
    export PYTHONNOUSERSITE=1
    if ! cmp -s "$checkout/environment.yml" "$venv/environment.yml"; then
        conda=$(find_conda) || fail "This route needs conda, mamba or micromamba on the PATH."
        CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
            "$conda" env "$action" --prefix "$venv" --file "$checkout/environment.yml"
        cp "$checkout/environment.yml" "$venv"
    fi
    pip_install "${package[@]}"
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
[[ $route != distribution ]] || route=$(usual_route)
case $route in
testing | slurm)
    install_system_packages slurmctld slurmd slurm-client munge libpmix-dev iproute2
    [[ $route == slurm ]] || install_system_packages chromium chromium-driver
    exit 0
    ;;
distribution) install_system_packages "${distribution[@]}" ;;
conda | source) ;;
*) fail "Unknown route '$route'. Give none, 'conda', 'source' or 'testing'." ;;
esac

recipe=("$checkout"/{pyproject.toml,scripts/install.sh})
[[ $route != conda ]] || recipe+=("$checkout/environment.yml")
wanted=$({ echo "$checkout $route ${package[*]}"; cat "${recipe[@]}"; } | sha256sum)
[[ -z ${PACKAGE:-} && -f $stamp && $(<"$stamp") == "$wanted" ]] && "$venv/bin/python" -c '' && exit 0
echo "Installing tomo-hpc into $venv"
"from_$route"
"$venv/bin/python" -c 'import mpi4py, petsc4py'
echo "$wanted" >"$stamp"
