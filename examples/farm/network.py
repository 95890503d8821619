"""Stands in for a radio, a gateway and The Things Stack: python network.py < packets.txt

It reads packets as lines of `NAME UNIX_TIME HEX`, loses every tenth, and prints the others as that
server's JSON. The times are moved, so that the last packet has only just been received.
"""

import base64
import json
import sys
import time
from datetime import UTC, datetime

packets = [line.split() for line in sys.stdin]
packets.pop()  # the last says that the input has ended, but a node in the field runs on
shift = time.time() - float(packets[-1][1])

for count, (name, sent, payload) in enumerate(packets):
    if count % 10 == 5:
        continue
    message = {
        "f_port": 1,
        "f_cnt": count,
        "frm_payload": base64.b64encode(bytes.fromhex(payload)).decode(),
        "received_at": datetime.fromtimestamp(float(sent) + shift, UTC).isoformat(),
    }
    print(json.dumps({"end_device_ids": {"device_id": name}, "uplink_message": message}))
