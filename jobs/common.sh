# shellcheck shell=bash
# What the project's scripts share: packages, the build, and starting ranks. Source it from bash.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
BUILD=${CUBIMAX_BUILD:-$ROOT/build}
CUBIMAX=$BUILD/bin/cubimax

fail() {
  echo "$(basename "$0"): $*" >&2
  exit 2
}

# install_packages USE...: installs the missing packages of those uses in packages.txt, where it may.
# Elsewhere it goes on with what is there, and CMake names the libraries that it doesn't find.
install_packages() {
  command -v apt-get >/dev/null && command -v dpkg-query >/dev/null || return 0
  local package use missing=() as_root=()
  while read -r package use; do
    [[ $package != \#* && " $* " == *" $use "* ]] || continue
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
  done <"$ROOT/jobs/packages.txt"
  ((${#missing[@]} > 0)) || return 0

  if ((EUID != 0)); then
    if ! may_sudo; then
      echo "Without root or sudo, these packages stay missing, and what is there must do: ${missing[*]}" >&2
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
  local target=$1 jobs memory tool
  shift
  for tool in cmake mpirun; do
    command -v "$tool" >/dev/null || fail "$tool is missing. Load its module; jobs/packages.txt lists all that is needed."
  done
  # A compiler needs up to 2 GB.
  jobs=$(usable_processors)
  memory=$(awk '/^MemAvailable/ { print int($2 / 2000000) }' /proc/meminfo 2>/dev/null) || memory=$jobs
  jobs=$((memory < jobs ? (memory > 1 ? memory : 1) : jobs))
  cmake -S "$ROOT" -B "$BUILD" --log-level=WARNING "$@"
  cmake --build "$BUILD" --target "$target" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$jobs}"
}

# on_ranks COUNT COMMAND...
on_ranks() {
  local count=$1
  shift
  OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 mpirun --oversubscribe --bind-to none -n "$count" "$@"
}

# import_images FOLDER OUTPUT: imports the four IDX files of a set that is laid out like MNIST.
import_images() {
  local name path files=()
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

# python_environment NAME REQUIREMENTS [system]: makes or updates a virtual environment, and prints its folder.
# With `system`, it sees the system's packages, and those stand in for the dependencies.
python_environment() {
  local folder=$BUILD/venv-$1 python=python3
  [[ -x /usr/bin/python3 ]] && /usr/bin/python3 -c 'import ensurepip' 2>/dev/null && python=/usr/bin/python3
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
    install_packages build "$@"
    build cubimax_command
  fi
}
