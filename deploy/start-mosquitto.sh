#!/bin/sh
# Starts mosquitto, in its data folder, for the one user `streamer`. The arguments are the
# configuration file and the listener, such as `1883` or `1883 127.0.0.1`.
set -eu
: "${MQTT_PASSWORD:?Set it to the password of the MQTT user streamer.}"
configuration=$1
shift

umask 077
mkdir -p conf.d
rm -f passwords
mosquitto_passwd -c -b passwords streamer "$MQTT_PASSWORD"
cat > conf.d/listener.conf <<END
user $(id -un)
listener $*
password_file passwords
END
exec mosquitto -c "$configuration"
