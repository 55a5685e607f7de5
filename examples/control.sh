#!/bin/sh
# Drives a running meter with curl, and checks each step with an outside DLMS client.
#
#     pip install dlms-cosem
#     plcmeter serve --tcp 4059 --control 8080 &
#     sh examples/control.sh 4059 8080
set -eu
tcp=${1:?give the TCP port and the control port}
meter=http://127.0.0.1:${2:?give the control port too}/api/meters/1

# order METHOD PATH [BODY]
order() {
    curl --silent --show-error --fail --noproxy '*' --output /dev/null \
        --request "$1" --header 'Content-Type: application/json' --data "${3:-}" "$meter/$2"
}

# read_meter CLASS A B C D E: prints attribute 2, or a profile's last cell, as the reader client.
read_meter() {
    python3 - "$tcp" "$@" <<'END' | tail -n 1
import sys
from dlms_cosem import client, cosem, enumerations, io, security, utils

port, class_id, *code = map(int, sys.argv[1:])
attribute = cosem.CosemAttribute(enumerations.CosemInterface(class_id), cosem.Obis(*code), 2)
transport = io.TcpTransport(32, 1, io.BlockingTcpIO("127.0.0.1", port))
password = security.LowLevelSecurityAuthentication(b"12345678")
with client.DlmsClient(transport, password).session() as peer:
    try:
        value = utils.parse_as_dlms_data(peer.get(attribute))
    except client.DataResultError as error:
        value = "refused" if "TEMPORARY_FAILURE" in str(error) else error
print(value[-1][-1] if class_id == 7 else value)
END
}

# expect WHAT WANTED GOT
expect() {
    echo "$1: $3"
    [ "$2" = "$3" ] || { echo "expected $2" >&2; exit 1; }
}

# The default meter has two tariffs, so nothing adds to the fourth between these two lines.
order PUT objects/1-0:1.8.4.255/value '{"value": 123456}'
expect "register" 123456 "$(read_meter 3 1 0 1 8 4)"

order POST event '{"code": "tamper"}'
expect "last event" 40 "$(read_meter 7 0 0 99 98 0)"

order POST faults '{"fault": "dlms.error", "object": "1-0:1.8.4.255", "result": "temporary-failure"}'
expect "with the fault" refused "$(read_meter 3 1 0 1 8 4)"

order DELETE faults
expect "without it" 123456 "$(read_meter 3 1 0 1 8 4)"

order POST reset
expect "after a reset" 0 "$(read_meter 3 1 0 1 8 4)"
