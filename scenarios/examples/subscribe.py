import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1])  # the address given to --publish
socket.subscribe("frame")
while line := json.loads(socket.recv_multipart()[1]):
    print(f"frame {line['frame']}: {len(line['phones'])} phones", flush=True)
