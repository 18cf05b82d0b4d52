#!/usr/bin/env bash
# Installs Gazebo Classic 11 for the vehicle `gazebo-classic`, and `ign sdf` to check worlds.
#
# Debian 11 was the last release to carry Gazebo Classic, so it goes into a Debian 11 tree of its
# own (1 GB), from the mirror that this machine's apt already uses. Running this again changes
# nothing. To remove it, delete the tree.
#
#   MDG_GAZEBO_ROOT    where the tree goes (default /opt/mdg-gazebo-classic)
#   MDG_DEBIAN_MIRROR  another mirror, for a machine whose own has no Debian 11
set -euo pipefail

root=${MDG_GAZEBO_ROOT:-/opt/mdg-gazebo-classic}
finished=$root/.mdg-installed
begun=$root/.mdg-installing
export DEBIAN_FRONTEND=noninteractive

fail() {
  echo "Gazebo Classic was not installed: $*" >&2
  exit 1
}

has_gazebo() { command -v gzserver >/dev/null || [[ -e $finished ]]; }
has_checker() { [[ $(ign sdf --versions 2>/dev/null) == [0-9]* ]]; }

apt_install() {
  apt-get -qq -o DPkg::Lock::Timeout=300 install -y --no-install-recommends "$@"
}

own_mirror() {
  # shellcheck disable=SC2016  # apt fills these in
  apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p
}

install_gazebo() {
  local mirror=${MDG_DEBIAN_MIRROR:-$(own_mirror)}
  [[ -n $mirror ]] || fail "apt knows no Debian mirror here. Name one in MDG_DEBIAN_MIRROR."
  if [[ -e $begun ]]; then
    rm -rf --one-file-system "$root"  # what an interrupted run left
  elif [[ -n $(ls -A "$root" 2>/dev/null) ]]; then
    fail "$root holds other files. Name an empty folder in MDG_GAZEBO_ROOT."
  fi
  apt_install debootstrap debian-archive-keyring >>"$log" 2>&1 || fail "apt has no debootstrap. See $log."
  mkdir -p "$root" && touch "$begun"
  echo "Installing Gazebo Classic into $root. This takes a few minutes."
  # In a mount namespace of its own, so that no mount outlives it.
  unshare --mount debootstrap --variant=minbase bullseye "$root" "$mirror" >>"$log" 2>&1 ||
    fail "debootstrap could not make a Debian 11 tree. See $log."
  apt-config dump | { grep -i '^Acquire::.*Proxy' || true; } >"$root/etc/apt/apt.conf.d/proxy"
  unshare --mount chroot "$root" sh -c 'apt-get -qq update &&
    apt-get -qq install -y --no-install-recommends gazebo gazebo-plugin-base && apt-get clean' \
    >>"$log" 2>&1 || fail "apt could not install gazebo in $root. See $log."
  rm "$root/etc/apt/apt.conf.d/proxy"
  mv "$begun" "$finished"
}

if ! has_gazebo || ! has_checker; then
  command -v apt-get >/dev/null || fail "this script needs apt. Put Gazebo 11's gzserver on PATH instead."
  [[ $EUID -eq 0 ]] || fail "this script needs root. Run it with sudo."
  log=$(mktemp --tmpdir mdg-gazebo-XXXXXX.log)
  apt-get -qq update >>"$log" 2>&1 || echo "Some of apt's sources did not answer. Going on." >&2
  if ! has_gazebo; then
    unshare --mount true || fail "this machine allows no mount namespaces. In Docker, add --privileged."
    install_gazebo
  fi
  has_checker || apt_install ignition-tools libsdformat-dev >>"$log" 2>&1 ||
    echo "\`ign sdf\` was not installed, so the tests will not check worlds with it. See $log." >&2
fi
echo "Gazebo Classic is ready: $(command -v gzserver || echo "$root")"
