#!/usr/bin/env bash
# Makes the Python environment, for ./run, the CMake presets and CI alike. Messages go to stderr.
#
#   jobs/setup.sh [test] [lint] [docs]   set up whatever is missing, with these extras of pyproject.toml
#   jobs/setup.sh --find          only find MPI and PETSc, or what builds them, and say what was found
#
# PWTIAR_PETSC chooses debian, site, pypi or none, and PWTIAR_VENV the folder: see docs/clusters.md.
# Sourced, it only defines its functions and sets $root, $petsc and $venv.

root=$(CDPATH='' cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)

say() { printf 'pwtiar: %s\n' "$*" >&2; }
die() { say "$*"; exit 2; }

# Prints where the PETSc of the active Python lies, if conda or a module gave it a complex petsc4py.
provided_petsc() {
    "${PWTIAR_PYTHON:-python3}" -Pc 'import petsc4py.lib
assert issubclass(petsc4py.lib.ImportPETSc().ScalarType, complex)
config = petsc4py.get_config()
print(config["PETSC_DIR"], config.get("PETSC_ARCH", ""), sep="\n")' 2>/dev/null
}

# Without a choice, take the environment that is there. A stamp's first line is its kind of PETSc.
petsc=${PWTIAR_PETSC:-} venv=${PWTIAR_VENV:-}
if [[ -z $petsc ]]; then
    folders=("$root"/.venv{,-site,-pypi,-none})
    [[ -z $venv ]] || folders=("$venv")
    for folder in "${folders[@]}"; do
        [[ -s $folder/pwtiar.stamp ]] && read -r petsc <"$folder/pwtiar.stamp" && venv=$folder && break
    done
fi
if [[ -z $petsc ]]; then
    if provided=$(provided_petsc) && [[ $provided != /usr/lib/petsc* ]]; then
        petsc=site
    elif command -v apt-get >/dev/null; then
        petsc=debian
    else
        petsc=none
        say "this system has no apt-get, and its Python no complex petsc4py, so pwtiar will run on one process \
through SciPy. For MPI see docs/clusters.md."
    fi
fi
case $petsc in
    debian) : "${venv:=$root/.venv}" ;;
    site | pypi | none) : "${venv:=$root/.venv-$petsc}" ;;
    *) die "PWTIAR_PETSC is '$petsc'; it must be debian, site, pypi or none" ;;
esac
[[ $venv == /* ]] || venv=$PWD/$venv

system_python=/usr/bin/python3 # Debian's modules belong to it, whichever is first on PATH
other_ways="Without root, use your site's PETSc (PWTIAR_PETSC=site with PETSC_DIR) or one process without MPI \
(PWTIAR_PETSC=none); see docs/clusters.md."

# Installs those of the given Debian packages that are missing.
apt_install() {
    local package missing=() as_root=(env DEBIAN_FRONTEND=noninteractive)
    command -v apt-get >/dev/null || die "this system has no apt-get, to install $*. $other_ways"
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing ${missing[*]}"
    if ((EUID != 0)); then
        sudo true 2>/dev/null || die "that needs root, and sudo is absent or refused. Ask for
    apt-get install --no-install-recommends ${missing[*]}
$other_ways"
        as_root=(sudo "${as_root[@]}")
    fi
    local apt=("${as_root[@]}" apt-get -qq -o DPkg::Lock::Timeout=600 -o Dpkg::Use-Pty=0)
    # The first finishes an interrupted install. Either may fail over packages and sources that are not ours.
    "${as_root[@]}" dpkg --configure -a >&2 || true
    "${apt[@]}" update >&2 || true
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null ||
        die "apt-get could not install ${missing[*]}; its own message is above"
}

# Each find_KIND checks the system, and sets $python, the interpreter to build on, and $found.
# Each install_KIND then puts mpi4py, petsc4py and slepc4py into the environment, and may add to $pins.

check_python() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        die "$1 is not Python 3.11 or newer. $2"
}

find_debian() {
    [[ ! -x $system_python ]] || check_python "$system_python" "The system's PETSc is tied to it, so nothing was \
installed. Take Python and PETSc from conda, or name a newer Python in PWTIAR_PYTHON and set PWTIAR_PETSC=none; \
see docs/clusters.md."
    apt_install python3-{petsc4py-complex,slepc4py-complex,mpi4py,venv} openmpi-bin libopenblas0-pthread
    unset PYTHONHOME PYTHONPATH
    python=$system_python
    found="Debian's complex PETSc $(dpkg-query -W -f '${Version}' python3-petsc4py-complex), with Open MPI"
}

install_debian() {
    # Only these three come from the system, so that its other Python packages cannot interfere.
    local name package
    for name in petsc4py slepc4py; do
        package=$(dpkg-query -W -f '${Depends}' "python3-$name-complex" | grep -o "python3-$name-complex[0-9.]*")
        dpkg -L "$package" | grep '/dist-packages$'
    done >"$site_packages/petsc-complex.pth"
    ln -sfn /usr/lib/python3/dist-packages/mpi4py* "$site_packages/"
    pins+=("$("$python" -Ic 'import numpy; print(f"numpy<{int(numpy.__version__[0]) + 1}")')")
    keep_launcher /usr/bin/mpiexec.openmpi
}

# The first mpiexec on PATH may be another MPI's. A link would make Open MPI look for its daemon here.
keep_launcher() {
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$1" >"$venv/bin/mpiexec"
    chmod +x "$venv/bin/mpiexec"
}

find_none() {
    python=${PWTIAR_PYTHON:-python3} found="no PETSc: one process, through SciPy"
    check_python "$python" "Load a module for one, or name it in PWTIAR_PYTHON."
}

install_none() { :; }

find_site() {
    find_none
    provided=$(provided_petsc) || true
    [[ -z ${PETSC_DIR:-} || ${provided%%$'\n'*} -ef $PETSC_DIR ]] || provided= # the user has chosen another
    [[ -z $provided ]] || { read -r PETSC_DIR && read -r PETSC_ARCH; } <<<"$provided"$'\n'
    [[ -n ${PETSC_DIR:-} ]] || die "PETSC_DIR is not set; load your site's module for a complex PETSc with MUMPS"
    local prefix=$PETSC_DIR${PETSC_ARCH:+/$PETSC_ARCH}
    local header=$prefix/include/petscconf.h
    [[ -r $header ]] || die "there is no $header; check PETSC_DIR and PETSC_ARCH"
    grep -q '^#define PETSC_USE_COMPLEX ' "$header" ||
        die "the PETSc in $prefix has real scalars; choose one configured --with-scalar-type=complex"
    grep -q '^#define PETSC_HAVE_MUMPS ' "$header" ||
        die "the PETSc in $prefix has no MUMPS; choose one configured with it, or use PWTIAR_PETSC=pypi"
    minor=$(awk '$1 == "#define" && $2 == "PETSC_VERSION_MINOR" {print $3}' "$PETSC_DIR/include/petscversion.h")
    ((minor >= 18)) || die "the PETSc in $prefix is 3.$minor; choose 3.18 or newer"
    found="complex PETSc 3.$minor with MUMPS in $prefix"
    [[ -z $provided ]] || found+=", with the petsc4py that $python has"
    if [[ -n $provided ]] && "$python" -Pc 'import mpi4py' 2>/dev/null; then return; fi
    # mpi4py must be compiled for the MPI that PETSc was.
    export MPICC=${MPICC:-$(sed -n 's/^CC *= *//p' "$prefix/lib/petsc/conf/petscvariables")}
    command -v "${MPICC%% *}" >/dev/null || die "PETSc's compiler $MPICC is not on PATH; load its MPI's module"
    found+=", compiled by $MPICC"
}

install_site() {
    if [[ -n $provided ]]; then
        # They stay where they are, behind the environment's own packages, with the NumPy that they were built for.
        local base
        "$python" -Pc 'import sys; print(*(path for path in sys.path if "-packages" in path), sep="\n")' \
            >"$site_packages/provided.pth"
        pins+=("$("$python" -Pc 'import numpy; print(f"numpy=={numpy.__version__}")')")
        base=$("$python" -Pc 'import sys; print(sys.prefix)')
        [[ ! -d $base/conda-meta || ! -x $base/bin/mpiexec ]] || keep_launcher "$base/bin/mpiexec"
        has_module mpi4py || compile --no-binary mpi4py mpi4py
        return
    fi
    # What petsc4py's own build can bear.
    if ((minor < 20)); then pins+=('cython<3'); elif ((minor < 23)); then pins+=('cython<3.1'); fi
    if ((minor < 22)); then pins+=('numpy<2' 'setuptools<72'); elif ((minor < 25)); then pins+=('setuptools<81'); fi
    pip_install cython numpy setuptools "${pins[@]}"
    has_module mpi4py || compile --no-binary mpi4py mpi4py
    has_module petsc4py || compile --no-build-isolation --no-deps "petsc4py==3.$minor.*"
    if [[ -n ${SLEPC_DIR:-} ]]; then
        has_module slepc4py || compile --no-build-isolation --no-deps "slepc4py==3.$minor.*"
    else
        say "SLEPC_DIR is not set, so slepc4py is left out; only crosscheck needs it"
    fi
}

find_pypi() {
    if [[ -z ${PETSC_CONFIGURE_OPTIONS:-} ]]; then
        : "${PWTIAR_PYTHON:=$system_python}"
        ! command -v "$PWTIAR_PYTHON" >/dev/null || find_none
        apt_install g++ gfortran make patchelf openmpi-bin lib{openmpi,mumps,scalapack-openmpi,openblas}-dev \
            python3-{dev,venv}
        PETSC_CONFIGURE_OPTIONS="--with-mumps-include=/usr/include --with-scalapack-lib=-lscalapack-openmpi \
--with-mumps-lib=[-lzmumps,-lcmumps,-ldmumps,-lsmumps,-lmumps_common,-lpord]"
    fi
    find_none
    [[ $PETSC_CONFIGURE_OPTIONS == *mumps* ]] || die "PETSC_CONFIGURE_OPTIONS must say where MUMPS is, or download it"
    local tool
    for tool in "${MPICC:-mpicc}" make patchelf; do # the build would miss patchelf only at its end
        command -v "$tool" >/dev/null || die "building PETSc needs $tool on PATH"
    done
    export PETSC_CONFIGURE_OPTIONS="--with-scalar-type=complex --with-fortran-bindings=0 --with-debugging=0 \
$PETSC_CONFIGURE_OPTIONS"
    unset PETSC_DIR PETSC_ARCH SLEPC_DIR
    found="the tools to build PETSc with $PETSC_CONFIGURE_OPTIONS"
}

install_pypi() {
    local name
    has_module slepc4py || pip_install --upgrade pip setuptools wheel cython numpy mpi4py
    for name in petsc petsc4py slepc slepc4py; do
        has_module $name || compile --no-build-isolation $name
    done
}

has_module() { "$venv/bin/python" -Pc "import importlib.util as u; exit(not u.find_spec('$1'))" 2>/dev/null; }

pip_install() {
    PIP_USER=0 "$venv/bin/python" -Pm pip install --quiet --disable-pip-version-check --no-input "$@" ||
        die "pip could not install $*; its own message is above. The next start goes on from here."
}

# pip's cache knows nothing of scalar types or MPIs, and would hand back a wheel built for others.
compile() {
    say "compiling ${*: -1}, which takes minutes"
    PATH=$venv/bin:$PATH pip_install --no-cache-dir "$@"
}

make_venv() {
    if ! "$venv/bin/python" -Pm pip --version >/dev/null 2>&1; then
        say "making $venv"
        [[ ! -f $venv/pyvenv.cfg ]] || rm -rf "$venv"
        "$python" -m venv "$venv" || die "$python could not make a virtual environment in $venv"
    fi
    site_packages=$("$venv/bin/python" -Pc 'import sysconfig; print(sysconfig.get_path("purelib"))')
    local record script old text
    # pip writes RECORD last, so a package without one was cut short.
    for record in "$site_packages"/*.dist-info; do
        [[ -f $record/RECORD || -L $record ]] || rm -rf "$record"
    done
    # Scripts name their environment in full, and it may have been moved.
    old=$(sed -n 2p "$venv/pwtiar.stamp" 2>/dev/null) || true
    [[ -n $old && $old != "$venv" ]] || return 0
    for script in "$venv"/bin/*; do
        if [[ ! -L $script ]] && grep -qIF -- "$old" "$script"; then
            text=$(<"$script")
            printf '%s\n' "${text//"$old"/"$venv"}" >"$script"
        fi
    done
}

# All that an environment depends on. Comparing it with a stamp starts no process.
describe() {
    local project
    project=$(<"$root/pyproject.toml")
    description=$petsc$'\n'$venv$'\n'$root$'\n'${project%%"[tool.pytest"*}$(<"$root/jobs/setup.sh")
    [[ $petsc == debian ]] || return 0
    # The shell expands these patterns only while the packages are installed.
    local files=(/usr/lib/{petsc,slepc}dir/*/*-complex/lib/python3/*/*4py/lib/*.so /usr/bin/mpiexec.openmp[i]
        /usr/lib/python3/dist-packages/mpi4py/MPI*.so)
    description+=${files[*]}
}

is_ready() {
    local extra
    describe
    [[ -x $venv/bin/python ]] || return 1
    for extra in '' "$@"; do
        [[ -f $venv/pwtiar${extra:+-$extra}.stamp && $(<"$venv/pwtiar${extra:+-$extra}.stamp") == "$description" ]] ||
            return 1
    done
}

install_all() {
    local extra kind extras pins=() modules=h5py,matplotlib,pwtiar,scipy.sparse.linalg,shapely,yaml
    mkdir -p "${venv%/*}" && : 2>/dev/null >>"$venv.lock" ||
        die "cannot write to ${venv%/*}; set PWTIAR_VENV to a folder of your own"
    exec 9>>"$venv.lock"
    flock 9 2>/dev/null || true # some cluster file systems have no locks
    if is_ready "$@"; then return; fi
    if [[ -s $venv/pwtiar.stamp ]] && read -r kind <"$venv/pwtiar.stamp" && [[ $kind != "$petsc" ]]; then
        die "$venv was made for PWTIAR_PETSC=$kind, not $petsc; remove it, or set PWTIAR_VENV to another folder"
    fi
    "find_$petsc"
    say "using $found"
    make_venv
    say "installing Python packages into $venv"
    pip_install 'setuptools>=64' wheel
    "install_$petsc"
    extras=$(IFS=, && echo "$*")
    # Without build isolation, this needs no network once the packages are there.
    (cd "$root" && pip_install --no-build-isolation "${pins[@]}" --editable ".${extras:+[$extras]}")
    # Only GDS files need this extra, so a machine that cannot get it still runs all else.
    "$venv/bin/python" -Pc 'import gdstk' 2>/dev/null ||
        (cd "$root" && pip_install --no-build-isolation --only-binary gdstk "${pins[@]}" --editable '.[gds]') 2>/dev/null ||
        say "gdstk could not be installed, so GDS files cannot be read or written; see docs/layout.md"
    "$venv/bin/python" -Pm compileall -q "$root/pwtiar" || true
    # Loads PETSc without starting MPI, which a login node may forbid.
    [[ $petsc == none ]] || modules+=',mpi4py,petsc4py.lib; assert issubclass(petsc4py.lib.ImportPETSc().ScalarType, complex)'
    "$venv/bin/python" -Pc "import $modules" ||
        die "$venv does not work. Remove it and start again, or ask: $venv/bin/python -m pwtiar doctor"
    describe
    for extra in "$@" ''; do
        printf '%s\n' "$description" >"$venv/pwtiar${extra:+-$extra}.stamp"
    done
}

# Sets up whatever is missing, with the given extras. Call it under `set -e`, and not in a condition.
set_up() {
    if is_ready "$@"; then return; fi
    (install_all "$@" >&2 </dev/null)
}

if [[ ${BASH_SOURCE[0]} == "$0" ]]; then
    set -eo pipefail
    if [[ ${1:-} == --find ]]; then
        "find_$petsc"
        echo "$found"
    else
        set_up "$@"
    fi
fi
