#!/usr/bin/env bash
# Installs the packed package outside the checkout, as a user would, then sets it up and chats.
set -euo pipefail
checkout=$PWD
trial=$(mktemp -d)
trap 'rm -rf "$trial"' EXIT

npm pack --silent --pack-destination "$trial"
cd "$trial"
# Compiling SQLite would take most of the time, and the checkout has done that already.
npm install --global --prefix . --ignore-scripts --prefer-offline --no-audit --no-fund ./conure-*.tgz
binary=node_modules/better-sqlite3/build/Release/better_sqlite3.node
mkdir -p "$(dirname "lib/node_modules/conure/$binary")"
cp "$checkout/$binary" "lib/node_modules/conure/$binary"
du -sh conure-*.tgz lib
mkdir home && cd home
# With none of this machine's keys, so that no provider is called.
conure() { env -i PATH="$PATH" HOME="$trial" "$trial/bin/conure" "$@"; }
conure init </dev/null
echo hello | conure chat
conure sessions list | grep '2 messages'
