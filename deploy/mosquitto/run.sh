#!/bin/sh
# Usage: run.sh FOLDER COMMAND...
# Becomes the broker, and sends it SIGHUP whenever a file in FOLDER changes. Mosquitto then loads its
# certificate, revocation list and access list again, and keeps its connections.
set -eu
folder=$1
shift

contents() {
    cksum "$folder"/* 2>&1 || true
}

# Until the broker has set its own handler, the signal would end it.
trap '' HUP
loaded=$(contents)
(
    while sleep 1 && kill -0 $$ 2>/dev/null; do
        found=$(contents)
        if [ "$found" != "$loaded" ]; then
            loaded=$found
            kill -HUP $$
        fi
    done
) </dev/null >/dev/null 2>&1 &
exec "$@"
