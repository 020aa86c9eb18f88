#!/usr/bin/env bash
# Runs `npm run test:compose` where no Docker engine runs and no image can be pulled. It starts an engine in a network
# namespace with no way out, and makes both base images from this machine's files.
# Needs root, Debian's docker.io and iproute2, and micromamba, with which it installs Compose 5 from conda-forge.
set -euo pipefail
cd "$(dirname "$0")/../.."
node scripts/setup.mjs

work=$(mktemp -d /tmp/concordance-docker-XXXXXX)
namespace=$(basename "$work")
engine=
# Unlike `ip netns exec`, nsenter leaves /sys as it is, where the engine looks for its cgroups.
inside=(nsenter "--net=/run/netns/$namespace")

clean_up() {
  if [ -n "$engine" ] && kill "$engine"; then wait "$engine" || true; fi
  ip netns delete "$namespace"
  if mountpoint -q "$work/exec/netns/default"; then umount "$work/exec/netns/default"; fi
  rm -rf --one-file-system "$work"
}

# Copies the libraries that a program loads into an image's tree.
add_libraries() {
  ldd "$2" | grep -o '/[^ ]*' | xargs cp --dereference --parents --target-directory "$1"
}

make_runtime_tree() {
  mkdir -p "$1"/{etc,usr/local/bin}
  install -d -m 1777 "$1/tmp"
  add_libraries "$1" node_modules/.bin/bun
}

make_build_tree() {
  make_runtime_tree "$1"
  mkdir -p "$1"/{bin,usr/bin,root} "$work/install"
  for program in sh env mkdir node; do
    cp --dereference "$(type -P $program)" "$1/usr/bin/"
    add_libraries "$1" "$(type -P $program)"
  done
  ln -s /usr/bin/sh "$1/bin/sh"
  cp -r "$(dirname "$(readlink -f "$(type -P npm)")")/.." "$1/npm"
  ln -s /npm/bin/npm-cli.js "$1/usr/bin/npm"
  # The Dockerfile's own `npm ci` then runs from this cache.
  cp package.json package-lock.json "$work/install"
  (cd "$work/install" && npm ci --omit=dev --ignore-scripts --cache "$1/root/.npm")
  printf 'offline=true\nregistry=%s\n' "$(npm config get registry)" >"$1/root/.npmrc"
}

# As a plugin, so that the test types `docker compose` as the manual does.
install_compose() {
  micromamba create --yes --quiet --prefix "$work/compose" --override-channels --channel conda-forge docker-compose=5
  mkdir -p "$DOCKER_CONFIG/cli-plugins"
  ln -s "$work/compose/bin/docker-compose" "$DOCKER_CONFIG/cli-plugins/"
  micromamba list --prefix "$work/compose" docker-compose
}

ip netns add "$namespace"
trap clean_up EXIT
ip -n "$namespace" link set lo up
export DOCKER_HOST=unix://$work/docker.sock DOCKER_CONFIG=$work/client
export BUILD_IMAGE=local-build RUNTIME_IMAGE=local-runtime
install_compose
"${inside[@]}" dockerd --host "$DOCKER_HOST" --data-root "$work/data" --exec-root "$work/exec" \
  --pidfile "$work/docker.pid" --dns 127.0.0.1 >"$work/engine.log" 2>&1 &
engine=$!

make_build_tree "$work/$BUILD_IMAGE"
make_runtime_tree "$work/$RUNTIME_IMAGE"
for _ in $(seq 60); do docker info >/dev/null 2>&1 && break || sleep 1; done
docker info >/dev/null 2>&1 || { cat "$work/engine.log" && exit 1; }
for image in "$BUILD_IMAGE" "$RUNTIME_IMAGE"; do
  tar -C "$work/$image" -c . | docker import --change 'ENV HOME=/root PATH=/usr/local/bin:/usr/bin' - "$image"
done

"${inside[@]}" npm run test:compose -- "$@"
