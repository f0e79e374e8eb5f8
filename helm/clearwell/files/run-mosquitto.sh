#!/bin/sh
# Runs Mosquitto with the configuration $1, and has it read the passwords and the access list in the
# folder $2 again whenever they change. No client that is still allowed loses its connection.
seen=$(cksum "$2/passwords" "$2/acl")
while sleep 2 && kill -0 $$ 2>/dev/null; do
  now=$(cksum "$2/passwords" "$2/acl")
  [ "$now" = "$seen" ] || kill -HUP $$
  seen=$now
done &
exec mosquitto -c "$1"
