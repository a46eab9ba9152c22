#!/usr/bin/env bash
# Installs the packed package outside the checkout, as a user would, then sets it up and chats.
set -euo pipefail
trial=$(mktemp -d)
trap 'rm -rf "$trial"' EXIT

npm pack --silent --pack-destination "$trial"
cd "$trial"
CFLAGS=-O0 CXXFLAGS=-O0 npm install --global --prefix . --prefer-offline --no-audit --no-fund ./conure-*.tgz
mkdir home && cd home
# With none of this machine's keys, so that no provider is called.
conure() { env -i PATH="$PATH" HOME="$trial" "$trial/bin/conure" "$@"; }
conure init </dev/null
echo hello | conure chat
conure sessions list | grep '2 messages'
