#!/bin/sh
# Usage: create-api-key.sh CONFIG_DIR TOKEN_FILE
# Has ChirpStack make a global API key, unless an earlier start did.
set -eu

[ -s "$2" ] && exit 0
output=$(chirpstack -c "$1" create-api-key --name chirptune)
echo "$output" | sed -n 's/^token: //p' > "$2"
[ -s "$2" ]
