# Sourced by the other scripts: go to the checkout, find the environment, and let MPI run in a container.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

VENV=${VENV:-.venv}
[[ $VENV == /* ]] || VENV=$PWD/$VENV

# Open MPI refuses root, and more ranks than cores, unless told otherwise. MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_mpi_yield_when_idle=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

say() { printf '== %s\n' "$*"; }
fail() { printf '%s\n' "$*" >&2; exit 1; }

# within SECONDS COMMAND...: GNU timeout where there is one. In the foreground, so that Ctrl-C arrives.
within() {
  if command -v timeout >/dev/null; then timeout --foreground --kill-after=15 "$@"; else "${@:2}"; fi
}

has_apt() { command -v apt-get >/dev/null && command -v dpkg-query >/dev/null; }

# Installs those of the packages that are missing, and fails if it has no right to.
apt_install() {
  local missing=() package as_root=(env DEBIAN_FRONTEND=noninteractive)
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  say "Installing with apt: ${missing[*]}"
  ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
  local apt=("${as_root[@]}" apt-get -qq -o DPkg::Lock::Timeout=300)
  "${apt[@]}" update || true # One unreachable source need not stop the rest.
  "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null && return
  echo "apt failed. Ask an administrator for: apt-get install ${missing[*]}" >&2
  return 1
}
