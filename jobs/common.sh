# shellcheck shell=bash
# What the project's scripts share: packages, the build, and starting ranks. Source it from bash.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
BUILD=${CUBIMAX_BUILD:-$ROOT/build}
CUBIMAX=$BUILD/bin/cubimax
ENVIRONMENT=$BUILD/environment
FASHION_MNIST=/usr/share/datasets/fashion-mnist

fail() {
  echo "$(basename "$0"): $*" >&2
  exit 2
}

# install_packages USE...: installs the missing packages of those uses in packages.txt, where it may.
# Elsewhere it sets `lacks_packages`, and goes on with what is there.
install_packages() {
  if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
    lacks_packages=yes
    return 0
  fi
  local package use missing=() as_root=()
  while read -r package use; do
    [[ $package != \#* && " $* " == *" $use "* ]] || continue
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
  done <"$ROOT/jobs/packages.txt"
  ((${#missing[@]} > 0)) || return 0

  if ((EUID != 0)); then
    if ! may_sudo; then
      echo "Without root or sudo, these packages stay missing, and what is there must do: ${missing[*]}" >&2
      lacks_packages=yes
      return 0
    fi
    as_root=(sudo)
  fi
  echo "Installing ${missing[*]}"
  local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
  "${apt[@]}" update || true # One unreachable source fails the update, but seldom the install.
  apt+=(install -y --no-install-recommends)
  "${apt[@]}" "${missing[@]}" >/dev/null && return
  for package in "${missing[@]}"; do
    "${apt[@]}" "$package" >/dev/null || echo "$package could not be installed, and what is there must do." >&2
  done
}

# It asks for a password only on a terminal, and only of an administrator: clusters report failed attempts.
may_sudo() {
  command -v sudo >/dev/null || return 1
  sudo -n true 2>/dev/null || { [[ -t 0 && " $(id -nG) " =~ \ (sudo|admin|wheel)\  ]] && sudo -v; }
}

conda_tool() {
  local tool
  for tool in "${MAMBA_EXE:-}" micromamba mamba "${CONDA_EXE:-}" conda; do
    type -P "$tool" && return
  done
  return 1
}

enter_environment() {
  export PATH=$ENVIRONMENT/bin:$PATH CMAKE_PREFIX_PATH=$ENVIRONMENT MPI_HOME=$ENVIRONMENT HDF5_ROOT=$ENVIRONMENT
  export CC=$ENVIRONMENT/bin/gcc CXX=$ENVIRONMENT/bin/g++
}

# Makes the environment of environment.yml in the build folder, unless it is there, and enters it.
use_environment() {
  local tool
  if ! cmp -s "$ROOT/environment.yml" "$ENVIRONMENT/environment.yml"; then
    tool=$(conda_tool) || fail "the compiler or libraries above are missing. Load their modules, or install" \
      "micromamba, which needs no root (https://mamba.readthedocs.io), and run this again."
    echo "Installing environment.yml into $ENVIRONMENT"
    rm -rf "$ENVIRONMENT" "$BUILD/CMakeCache.txt" "$BUILD/CMakeFiles"
    CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
      "$tool" env create --quiet --prefix "$ENVIRONMENT" --file "$ROOT/environment.yml"
    cp "$ROOT/environment.yml" "$ENVIRONMENT"
  fi
  enter_environment
}

# set_up USE...: installs the packages of those uses. Where it may not, and what the machine has doesn't do, it
# takes environment.yml instead. CUBIMAX_CONDA=1 always takes that, and CUBIMAX_CONDA=0 never.
set_up() {
  local tests=()
  if [[ ${CUBIMAX_CONDA:-} != 1 && ! -d $ENVIRONMENT ]]; then
    install_packages "$@"
    [[ -n ${lacks_packages:-} && ${CUBIMAX_CONDA:-} != 0 ]] || return 0
    [[ " $* " != *" test "* ]] || tests=(-DCUBIMAX_TESTS=ON)
    cmake -S "$ROOT" -B "$BUILD" --log-level=WARNING ${tests[@]+"${tests[@]}"} && return
  fi
  use_environment
}

# The processors that this job may use, within its affinity and its cgroup's quota.
usable_processors() {
  local count quota period
  count=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)
  if [[ -r /sys/fs/cgroup/cpu.max ]] && read -r quota period </sys/fs/cgroup/cpu.max && [[ $quota != max ]]; then
    quota=$(((quota + period - 1) / period))
    count=$((quota < count ? quota : count))
  fi
  echo "$count"
}

# The same without hardware threads, which share their core's vector units.
usable_cores() {
  local count cores
  count=$(usable_processors)
  cores=$(lscpu -p=SOCKET,CORE 2>/dev/null | grep -v '^#' | sort -u | wc -l) || cores=0
  echo $((cores > 0 && cores < count ? cores : count))
}

# build TARGET [CMAKE_OPTION...]
build() {
  local target=$1 jobs memory
  shift
  command -v cmake >/dev/null || fail "cmake is missing. Load its module; jobs/packages.txt lists all that is needed."
  # A compiler needs up to 2 GB.
  jobs=$(usable_processors)
  memory=$(awk '/^MemAvailable/ { print int($2 / 2000000) }' /proc/meminfo 2>/dev/null) || memory=$jobs
  jobs=$((memory < jobs ? (memory > 1 ? memory : 1) : jobs))
  cmake -S "$ROOT" -B "$BUILD" --log-level=WARNING "$@"
  cmake --build "$BUILD" --target "$target" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$jobs}"
}

# on_ranks COUNT COMMAND...
on_ranks() {
  local count=$1 launcher
  shift
  mapfile -t launcher < <("$CUBIMAX" --launcher mpirun)
  ((${#launcher[@]} > 0)) || fail "$CUBIMAX names no launcher."
  [[ ${launcher[1]:-} != --oversubscribe ]] || launcher+=(--bind-to none) # Only Open MPI binds unasked.
  OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 "${launcher[@]}" -n "$count" "$@"
}

# download_fashion_mnist FOLDER: from its authors, or from the folder at FASHION_MNIST_URL.
download_fashion_mnist() {
  local name url=${FASHION_MNIST_URL:-https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion}
  mkdir -p "$1"
  for name in {train,t10k}-{images-idx3,labels-idx1}-ubyte.gz; do
    [[ ! -f $1/$name ]] || continue
    echo "Downloading $url/$name"
    if ! curl --fail --silent --show-error --location --connect-timeout 30 --output "$1/partial" "$url/$name"; then
      fail "Fashion-MNIST can't be downloaded. Copy its four IDX files into $1, or name their folder in IMAGES."
    fi
    mv "$1/partial" "$1/$name"
  done
}

# import_images FOLDER OUTPUT: imports the four IDX files of a set that is laid out like MNIST.
import_images() {
  local name path files=()
  if [[ $1 == "$FASHION_MNIST" && ! -d $1 ]]; then
    set -- "$ROOT/runs/fashion-mnist" "$2"
    download_fashion_mnist "$1"
  fi
  for name in train-images train-labels t10k-images t10k-labels; do
    for path in "$1/$name"[-.]idx?-ubyte{,.gz} ""; do
      [[ -f $path ]] && break
    done
    [[ -n $path ]] || fail "$1 has no $name-idx*-ubyte file. Name a folder with the four IDX files;" \
      "Debian's dataset-fashion-mnist and https://github.com/zalandoresearch/fashion-mnist have them."
    files+=("$path")
  done
  "$CUBIMAX" import "${files[@]:0:2}" --test "${files[@]:2:2}" --output "$2"
}

# The one that the system's packages are for, if it can make environments.
system_python() {
  if /usr/bin/python3 -c 'import ensurepip' 2>/dev/null; then echo /usr/bin/python3; else echo python3; fi
}

# compiler_cache FOLDER: CMake's compiler launcher for a source tree in that folder. It is empty without ccache.
compiler_cache() {
  ! command -v ccache >/dev/null || echo "env;CCACHE_DIR=$BUILD/ccache;CCACHE_BASEDIR=$1;ccache"
}

# python_environment NAME REQUIREMENTS [system]: makes or updates a virtual environment, and prints its folder.
# With `system`, it sees the system's packages, and those stand in for the dependencies.
python_environment() {
  local folder=$BUILD/venv-$1 python
  python=$(system_python)
  if ! cmp -s "$2" "$folder/requirements.txt"; then
    "$python" -m venv ${3:+--system-site-packages} "$folder" >&2 &&
      "$folder/bin/pip" install --quiet ${3:+--no-deps} -r "$2" >&2 && cp "$2" "$folder/requirements.txt" || return 1
  fi
  echo "$folder"
}

# solve_into FOLDER OPTION...: one run of an experiment, logged beside its folder. A finished run is kept, so an
# interrupted experiment goes on where it stopped. A run that diverges is a result too.
solve_into() {
  local folder=$1 status=0
  shift
  if [[ ! -f $folder/summary.json ]]; then
    mkdir -p "$(dirname "$folder")"
    on_ranks "${RANKS:-$(usable_cores)}" "$CUBIMAX" solve --output "$folder" --overwrite "$@" >"$folder.log" 2>&1 || status=$?
    ((status == 0 || status == 3)) || fail "$(grep -m 1 '^cubimax: ' "$folder.log" || echo "the run failed.") See $folder.log."
  fi
  "$CUBIMAX" info "$folder" | sed -n '1,4{/^  work/!p}'
}

# report_on FOLDER RUN...: writes FOLDER.html, and its charts into FOLDER/figures.
report_on() {
  local folder=$1
  shift
  "$CUBIMAX" report "${@/#/$folder/}" --output "$folder.html" --figures "$folder/figures"
}

# use_cubimax [USE...]: installs packages and builds the command, unless CUBIMAX_COMMAND names one.
use_cubimax() {
  if [[ -n ${CUBIMAX_COMMAND:-} ]]; then
    CUBIMAX=$CUBIMAX_COMMAND
  else
    set_up build "$@"
    build cubimax_command
  fi
}

[[ ! -f $ENVIRONMENT/environment.yml ]] || enter_environment
