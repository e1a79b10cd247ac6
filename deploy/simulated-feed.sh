#!/bin/sh
# Publishes a simulated market that never closes. The argument names its symbols, as A,B,C.
#
# The first run sends the past at once, which warms up the models, and goes on in real time. A
# later run finds the first day in the working directory, simulates the same prices again, and
# sends only those from now on.
set -eu

# A broker queues nothing for a service that has never subscribed.
until python -c 'import os, urllib.request as web
web.build_opener(web.ProxyHandler({})).open(os.environ["READY_URL"], timeout=5)' 2> /dev/null; do
    echo "Waiting for $READY_URL." >&2
    sleep 2
done

if [ -s first-day ]; then
    from=$(date -u '+%F %T')
else
    from=0
    date -u -d "${HISTORY_DAYS:-150} days ago" +%F > first-day
fi

streamer simulate --calendar 24/7 --start "$(cat first-day)" --days 3650 \
    --symbols "$1" --ticks 8640 --jumps 0.2 --bad-prints 2 |
    awk -F , -v from="$from" 'NR == 1 || $1 "" >= from ""' |
    streamer feed - --on-time --format arrow
